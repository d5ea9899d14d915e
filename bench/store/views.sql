-- The public interface, made anew whenever the tables change format. schema.py fills in the tolerances.

-- Runs on one problem are held against each other here, so the order in which they finish, and the
-- label or process that ran them, cannot matter. An objective is stored only for a checked solution.
CREATE OR REPLACE VIEW history AS
WITH witnesses AS (
    SELECT
        problem_id,
        max(objective) AS best_objective,
        first(concat_ws('/', backend, formulation) || ' in label ' || label
              ORDER BY objective DESC, finished_at, run_id) AS witness
    FROM stored_runs
    WHERE objective IS NOT NULL
    GROUP BY problem_id
),
judged AS (
    SELECT
        stored_runs.* EXCLUDE (trace),
        best_objective,
        CASE
            WHEN status = 'infeasible' THEN 'it claims infeasibility'
            WHEN status <> 'wrong' AND best_objective - bound
                > greatest($OPTIMALITY * greatest(abs(best_objective), abs(bound)), $ZERO * typical_profit)
                THEN printf('it claims a bound of %.10g', bound)
        END || ', but ' || witness || printf(' has a checked solution worth %.10g', best_objective)
            AS contradiction
    FROM stored_runs LEFT JOIN witnesses USING (problem_id)
)
SELECT
    * EXCLUDE (contradiction) REPLACE (
        CASE WHEN contradiction IS NULL THEN status ELSE 'wrong' END AS status,
        CASE WHEN contradiction IS NULL THEN gap END AS gap,
        CASE WHEN contradiction IS NULL THEN verified ELSE false END AS verified,
        CASE WHEN contradiction IS NULL THEN message ELSE concat_ws('; ', contradiction, message) END AS message
    ),
    (SELECT schema_version FROM bilevel_bench_meta) AS schema_version,
    run_id IN (
        SELECT run_id FROM stored_runs
        QUALIFY row_number() OVER (PARTITION BY label, task_id ORDER BY finished_at DESC, run_id) = 1
    ) AS is_current
FROM judged;

CREATE OR REPLACE VIEW results AS SELECT * EXCLUDE (is_current) FROM history WHERE is_current;

CREATE OR REPLACE VIEW traces AS
SELECT run_id, step, point[1] AS seconds, point[2] AS objective, point[3] AS bound
FROM (SELECT run_id, unnest(range(len(trace))) AS step, unnest(trace) AS point FROM stored_runs);

CREATE OR REPLACE VIEW suites AS SELECT suite_id, toml FROM stored_suites;
