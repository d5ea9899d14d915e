-- The public interface, made anew whenever the tables change format. schema.py writes out each BEATS.

-- Runs on one problem are held against each other here, so the order in which they finish, and the
-- label or process that ran them, cannot matter. An objective is stored only for a checked solution.
CREATE OR REPLACE VIEW history AS
WITH answers AS (
    SELECT problem_id, stored_format AS proof_format, true AS searched, reference_objective AS optimum
    FROM stored_runs WHERE reference_status IN ('optimal', 'infeasible')
    UNION ALL
    SELECT problem_id, stored_format, false, library_objective
    FROM stored_runs WHERE library_status IN ('optimal', 'infeasible')
),
-- Earlier formats were checked less exactly, so the proof of a later one outranks their proofs and solutions.
proofs AS (
    SELECT * FROM answers
    QUALIFY row_number() OVER (PARTITION BY problem_id ORDER BY proof_format DESC, searched DESC, optimum DESC) = 1
),
runs AS (
    SELECT
        * EXCLUDE (trace, log, seal, label_seal, suite_tasks, stored_format, proof_format),
        coalesce(coalesce(stored_format, 1) < proof_format, false) AS outranked,
        outranked AND objective IS NOT NULL AND coalesce(BEATS(objective, optimum), true) AS disproved
    FROM stored_runs LEFT JOIN proofs USING (problem_id)
),
witnesses AS (
    SELECT problem_id, max(worth) AS best_objective, first(finder ORDER BY worth DESC, finished_at, run_id, finder) AS witness
    FROM (
        SELECT problem_id, objective AS worth, concat_ws('/', backend, formulation) || ' in label ' || label AS finder,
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
        * EXCLUDE (witness, outranked, disproved, searched, optimum),
        searched IS NOT NULL AND (best_objective IS NULL OR NOT coalesce(BEATS(best_objective, optimum), true)) AS proved,
        proved AND searched AS by_search,
        proved AND NOT searched AS listed,
        CASE WHEN proved THEN optimum END AS proved_optimum,
        CASE
            WHEN status = 'wrong' THEN NULL
            WHEN disproved THEN printf('its solution worth %.10g does not hold in exact arithmetic', objective)
            ELSE CASE
                WHEN status = 'infeasible' THEN 'it claims infeasibility'
                WHEN BEATS(best_objective, bound) THEN printf('it claims a bound of %.10g', bound + 0)
                WHEN status = 'optimal' AND BEATS(best_objective, objective)
                    THEN printf('it claims that %.10g is optimal', objective)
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
