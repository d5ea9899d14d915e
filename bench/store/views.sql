-- The public interface, made anew whenever the tables change format.
-- BEATS, GAP and LAST_COUNTED_SECOND are the tolerances of instances/tolerance.py; sql_tolerances.py writes them out.

-- Runs on one problem are held against each other here, so the order in which they finish, and the
-- label or process that ran them, cannot matter. An objective is stored only for a checked solution.
CREATE OR REPLACE VIEW history AS
WITH
-- Formats 1 to 3 stored a run's last answer, however late it came. Its trace tells what it had in time.
old_traces AS (
    SELECT
        run_id,
        max(point[2]) FILTER (point[1] <= LAST_COUNTED_SECOND(time_limit)) AS objective_in_time,
        last(point[3] ORDER BY step) FILTER (point[1] <= LAST_COUNTED_SECOND(time_limit)) AS bound_in_time,
        -- Before format 3, a trace of HiGHS could hold the bound of a sub-problem, which is no claim.
        min(point[3]) FILTER (stored_format = 3) AS least_trace_bound
    FROM (
        SELECT run_id, stored_format, time_limit, unnest(range(len(trace))) AS step, unnest(trace) AS point
        FROM stored_runs WHERE coalesce(stored_format, 1) < 4
    )
    GROUP BY run_id
),
timed AS (
    SELECT
        * EXCLUDE (trace, log, seal, label_seal, suite_tasks, objective_in_time, bound_in_time),
        coalesce(coalesce(stored_format, 1) < 4 AND solve_seconds > LAST_COUNTED_SECOND(time_limit), false) AS is_late,
        CASE WHEN is_late AND objective IS NOT NULL THEN objective_in_time ELSE objective END AS counted_objective,
        CASE
            WHEN NOT is_late THEN bound
            WHEN bound_in_time IS NOT NULL THEN greatest(bound_in_time, bound, counted_objective)
        END AS counted_bound,
        counted_objective IS DISTINCT FROM objective AS has_late_solution,
        counted_bound IS DISTINCT FROM bound AS has_late_bound,
        is_late AND status IN ('optimal', 'infeasible') AS has_late_proof
    FROM stored_runs LEFT JOIN old_traces USING (run_id)
),
-- Every run as format 4 stores it.
counted AS (
    SELECT
        * EXCLUDE (is_late, counted_objective, counted_bound, has_late_solution, has_late_bound, has_late_proof)
        REPLACE (
            CASE WHEN has_late_proof OR (is_late AND status IN ('feasible', 'unknown')) THEN 'time_limit' ELSE status END
                AS status,
            counted_objective AS objective,
            counted_bound AS bound,
            CASE WHEN is_late AND gap IS NOT NULL THEN GAP(counted_objective, counted_bound) ELSE gap END AS gap,
            CASE WHEN is_late AND verified AND counted_objective IS NULL THEN NULL ELSE verified END AS verified,
            CASE WHEN NOT is_late THEN confirmed_by END AS confirmed_by,
            CASE WHEN NOT has_late_solution THEN x END AS x,
            CASE WHEN NOT has_late_solution THEN y END AS y,
            CASE WHEN NOT has_late_solution THEN z END AS z,
            CASE WHEN NOT has_late_solution THEN expected_profit END AS expected_profit,
            CASE WHEN NOT has_late_solution THEN worst_case_profit END AS worst_case_profit,
            CASE WHEN NOT has_late_solution THEN nominal_risk END AS nominal_risk,
            CASE WHEN NOT has_late_solution THEN worst_case_risk END AS worst_case_risk,
            CASE WHEN has_late_solution THEN objective ELSE late_objective END AS late_objective,
            CASE WHEN has_late_solution THEN x ELSE late_x END AS late_x,
            CASE WHEN has_late_bound THEN bound ELSE late_bound END AS late_bound,
            CASE
                WHEN has_late_solution OR has_late_bound OR has_late_proof THEN concat_ws('; ', message, printf(
                    'it ran for %.2f s with a limit of %g s; what came too late does not count', solve_seconds, time_limit
                ))
                ELSE message
            END AS message
        ),
        -- Formats 1 and 2 were checked less exactly than all later ones.
        least(coalesce(stored_format, 1), 3) AS exactness
    FROM timed
),
answers AS (
    SELECT problem_id, exactness AS proof_exactness, true AS searched, reference_objective AS optimum
    FROM counted WHERE reference_status IN ('optimal', 'infeasible')
    UNION ALL
    SELECT problem_id, exactness, false, library_objective
    FROM counted WHERE library_status IN ('optimal', 'infeasible')
),
-- A more exact proof outranks the proofs and the solutions of less exact formats.
proofs AS (
    SELECT * FROM answers
    QUALIFY row_number() OVER (PARTITION BY problem_id ORDER BY proof_exactness DESC, searched DESC, optimum DESC) = 1
),
runs AS (
    SELECT
        * EXCLUDE (stored_format, exactness, proof_exactness),
        coalesce(late_objective, objective) AS found,
        coalesce(exactness < proof_exactness, false) AS outranked,
        outranked AND found IS NOT NULL AND coalesce(BEATS(found, optimum), true) AS disproved
    FROM counted LEFT JOIN proofs USING (problem_id)
),
witnesses AS (
    SELECT problem_id, max(worth) AS best_objective, first(finder ORDER BY worth DESC, finished_at, run_id, finder) AS witness
    FROM (
        SELECT problem_id, found AS worth, concat_ws('/', backend, formulation) || ' in label ' || label AS finder,
            finished_at, run_id
        FROM runs WHERE NOT disproved
        UNION ALL
        SELECT problem_id, reference_objective, 'the reference', finished_at, run_id FROM runs WHERE NOT outranked
        UNION ALL
        SELECT problem_id, library_objective, 'the library', finished_at, run_id FROM runs
    )
    WHERE worth IS NOT NULL
    GROUP BY problem_id
),
judged AS (
    SELECT
        * EXCLUDE (witness, found, outranked, disproved, searched, optimum, least_trace_bound),
        searched IS NOT NULL AND (best_objective IS NULL OR NOT coalesce(BEATS(best_objective, optimum), true)) AS proved,
        proved AND searched AS by_search,
        proved AND NOT searched AS listed,
        CASE WHEN proved THEN optimum END AS proved_optimum,
        CASE
            WHEN status = 'wrong' THEN NULL
            WHEN disproved THEN printf('its solution worth %.10g does not hold in exact arithmetic', found)
            ELSE CASE
                WHEN status = 'infeasible' THEN 'it claims infeasibility'
                WHEN BEATS(best_objective, bound) THEN printf('it claims a bound of %.10g', bound + 0)
                WHEN BEATS(best_objective, late_bound) THEN printf('it claims a bound of %.10g', late_bound + 0)
                WHEN status = 'optimal' AND BEATS(best_objective, objective)
                    THEN printf('it claims that %.10g is optimal', objective)
                -- A bound in a trace still has the solver's noise in it, which GAP leaves out.
                WHEN BEATS(best_objective, least_trace_bound) AND GAP(least_trace_bound, best_objective) > 0
                    THEN printf('it reported a bound of %.10g', least_trace_bound + 0)
            END || ', but ' || witness || printf(' has a checked solution worth %.10g', best_objective)
        END AS contradiction,
        contradiction IS NULL AND status IN ('optimal', 'infeasible') AS stands
    FROM runs LEFT JOIN witnesses USING (problem_id)
),
agreement AS (
    SELECT
        problem_id,
        bool_or(by_search OR reference_checked OR backend = 'reference') AS by_reference,
        count(DISTINCT backend) > 1 AS by_another,
        CASE WHEN by_reference OR by_another THEN max(objective) END AS agreed
    FROM judged WHERE stands
    GROUP BY problem_id
)
SELECT
    * EXCLUDE (contradiction, stands, by_search, listed, proved, proved_optimum, by_reference, by_another, agreed) REPLACE (
        CASE WHEN contradiction IS NULL THEN status ELSE 'wrong' END AS status,
        CASE WHEN contradiction IS NULL THEN gap END AS gap,
        CASE WHEN contradiction IS NULL THEN verified ELSE false END AS verified,
        CASE WHEN contradiction IS NULL THEN message ELSE concat_ws('; ', contradiction, message) END AS message,
        CASE WHEN stands THEN coalesce(
            confirmed_by,
            CASE WHEN by_reference THEN 'reference' WHEN listed THEN 'library' WHEN by_another THEN 'another solver' END
        ) END AS confirmed_by
    ),
    coalesce(proved_optimum, agreed) AS optimum,
    (SELECT schema_version FROM bilevel_bench_meta) AS schema_version,
    run_id IN (
        SELECT run_id FROM stored_runs
        QUALIFY row_number() OVER (PARTITION BY label, task_id ORDER BY finished_at DESC, run_id) = 1
    ) AS is_current
FROM judged LEFT JOIN agreement USING (problem_id);

CREATE OR REPLACE VIEW results AS SELECT * EXCLUDE (is_current) FROM history WHERE is_current;

CREATE OR REPLACE VIEW traces AS
SELECT run_id, step, point[1] AS seconds, point[2] AS objective, point[3] AS bound
FROM (SELECT run_id, unnest(range(len(trace))) AS step, unnest(trace) AS point FROM stored_runs);

CREATE OR REPLACE VIEW suites AS SELECT suite_id, toml FROM stored_suites;

CREATE OR REPLACE VIEW instances AS SELECT instance_checksum, json FROM stored_instances;

CREATE OR REPLACE VIEW sources AS SELECT source_id, file, text FROM stored_sources;

CREATE OR REPLACE VIEW logs AS SELECT run_id, log FROM stored_runs WHERE log IS NOT NULL;
