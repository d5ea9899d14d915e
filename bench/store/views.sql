-- The public views of the database, which docs/database.md describes. schema.py creates them.
--
-- sql_tolerances.py replaces three names by SQL expressions:
--   BEATS(a, b)                 whether the objective value a exceeds b by more than the tolerance
--   GAP(objective, bound)       the relative gap
--   LAST_COUNTED_SECOND(limit)  the time limit with its small allowance, after which an answer is late
--
-- A run's trace is a list of points [seconds, objective, bound], and lists are indexed from 1.
-- The column stored_format is NULL for a run of format 1.

-- Every run, compared with all other runs on its problem. A run shows as wrong if a better solution refutes its claim,
-- and as confirmed if an independent method agrees. Since this is done when reading, it does not matter in which order,
-- or under which labels, the runs were stored. An objective is stored only for a solution that passed the checker.
CREATE OR REPLACE VIEW history AS
WITH
-- Formats 1 to 3 stored a run's last answer, however late it came. Its trace shows what it had in time.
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
-- Marks the runs of formats 1 to 3 that ended late, and finds the objective and the bound that count for each run.
with_lateness AS (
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
-- Every run as format 4 stores it: a late solution or bound is in the late_ columns, and does not set the status.
in_time AS (
    SELECT
        * EXCLUDE (is_late, counted_objective, counted_bound, has_late_solution, has_late_bound, has_late_proof)
        REPLACE (
            -- Formats 1 to 3 had only the paper's ambiguity set.
            coalesce(ambiguity, 'paper') AS ambiguity,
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
        -- Ranks how exactly the run was checked: 1 for format 1, 2 for format 2, and 3 for all later formats.
        least(coalesce(stored_format, 1), 3) AS exactness
    FROM with_lateness
),
-- The proofs of the reference and of the library that are stored with runs. An optimum of NULL means infeasible.
all_proofs AS (
    SELECT problem_id, exactness AS proof_exactness, true AS proof_is_by_reference, reference_objective AS optimum
    FROM in_time WHERE reference_status IN ('optimal', 'infeasible')
    UNION ALL
    SELECT problem_id, exactness, false, library_objective
    FROM in_time WHERE library_status IN ('optimal', 'infeasible')
),
-- One proof for each problem: the most exact one, and the reference's before the library's.
best_proofs AS (
    SELECT * FROM all_proofs
    QUALIFY row_number() OVER (
        PARTITION BY problem_id ORDER BY proof_exactness DESC, proof_is_by_reference DESC, optimum DESC
    ) = 1
),
-- Each run with its problem's proof. A solution is disproved if a more exact proof shows that its value is impossible.
with_proofs AS (
    SELECT
        * EXCLUDE (stored_format, exactness, proof_exactness),
        coalesce(late_objective, objective) AS run_objective,
        coalesce(exactness < proof_exactness, false) AS has_more_exact_proof,
        has_more_exact_proof AND run_objective IS NOT NULL
            AND coalesce(BEATS(run_objective, optimum), true) AS disproved
    FROM in_time LEFT JOIN best_proofs USING (problem_id)
),
-- The best known value of each problem, and words that say who found it.
best_solutions AS (
    SELECT
        problem_id,
        max(known_value) AS best_objective,
        first(finder ORDER BY known_value DESC, finished_at, run_id, finder) AS best_finder
    FROM (
        SELECT problem_id, run_objective AS known_value,
            concat_ws('/', backend, formulation) || ' in label ' || label AS finder, finished_at, run_id
        FROM with_proofs WHERE NOT disproved
        UNION ALL
        SELECT problem_id, reference_objective, 'the reference', finished_at, run_id
        FROM with_proofs WHERE NOT has_more_exact_proof
        UNION ALL
        SELECT problem_id, library_objective, 'the library', finished_at, run_id FROM with_proofs
    )
    WHERE known_value IS NOT NULL
    GROUP BY problem_id
),
-- Compares each run's claims with the best known solution. `contradiction` is the message for a claim that is false.
judged AS (
    SELECT
        * EXCLUDE (
            best_finder, run_objective, has_more_exact_proof, disproved, proof_is_by_reference, optimum,
            least_trace_bound
        ),
        -- The problem has a proof, and no known solution refutes it.
        proof_is_by_reference IS NOT NULL
            AND (best_objective IS NULL OR NOT coalesce(BEATS(best_objective, optimum), true)) AS proved,
        proved AND proof_is_by_reference AS proved_by_reference,
        proved AND NOT proof_is_by_reference AS proved_by_library,
        CASE WHEN proved THEN optimum END AS proved_optimum,
        CASE
            WHEN status = 'wrong' THEN NULL
            WHEN disproved THEN printf('its solution worth %.10g does not hold in exact arithmetic', run_objective)
            ELSE CASE
                WHEN status = 'infeasible' THEN 'it claims infeasibility'
                -- Adding 0 turns -0 into 0. Without a best solution, this whole message is NULL.
                WHEN BEATS(best_objective, bound) THEN printf('it claims a bound of %.10g', bound + 0)
                WHEN BEATS(best_objective, late_bound) THEN printf('it claims a bound of %.10g', late_bound + 0)
                WHEN status = 'optimal' AND BEATS(best_objective, objective)
                    THEN printf('it claims that %.10g is optimal', objective)
                -- A bound in a trace still has the solver's noise in it, which GAP leaves out.
                WHEN BEATS(best_objective, least_trace_bound) AND GAP(least_trace_bound, best_objective) > 0
                    THEN printf('it reported a bound of %.10g', least_trace_bound + 0)
            END || ', but ' || best_finder || printf(' has a checked solution worth %.10g', best_objective)
        END AS contradiction,
        contradiction IS NULL AND status IN ('optimal', 'infeasible') AS has_unrefuted_claim
    FROM with_proofs LEFT JOIN best_solutions USING (problem_id)
),
-- For each problem, what confirms the runs that claim "optimal" or "infeasible" and are not contradicted.
agreement AS (
    SELECT
        problem_id,
        bool_or(proved_by_reference OR reference_checked OR backend = 'reference') AS by_reference,
        count(DISTINCT backend) > 1 AS by_another_backend,
        CASE WHEN by_reference OR by_another_backend THEN max(objective) END AS agreed_optimum
    FROM judged WHERE has_unrefuted_claim
    GROUP BY problem_id
)
SELECT
    * EXCLUDE (
        contradiction, has_unrefuted_claim, proved_by_reference, proved_by_library, proved, proved_optimum,
        by_reference, by_another_backend, agreed_optimum
    )
    REPLACE (
        CASE WHEN contradiction IS NULL THEN status ELSE 'wrong' END AS status,
        CASE WHEN contradiction IS NULL THEN gap END AS gap,
        CASE WHEN contradiction IS NULL THEN verified ELSE false END AS verified,
        CASE WHEN contradiction IS NULL THEN message ELSE concat_ws('; ', contradiction, message) END AS message,
        CASE WHEN has_unrefuted_claim THEN coalesce(
            confirmed_by,
            CASE
                WHEN by_reference THEN 'reference'
                WHEN proved_by_library THEN 'library'
                WHEN by_another_backend THEN 'another solver'
            END
        ) END AS confirmed_by
    ),
    coalesce(proved_optimum, agreed_optimum) AS optimum,
    (SELECT schema_version FROM bilevel_bench_meta) AS schema_version,
    -- Whether this is the latest run of its task in its label.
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
