-- Schema version 1. The views are the public interface; the tables may change.

CREATE TABLE bilevel_bench_meta (schema_version INTEGER NOT NULL);
INSERT INTO bilevel_bench_meta VALUES (1);

CREATE TABLE stored_suites (suite_id VARCHAR NOT NULL, toml VARCHAR NOT NULL);

CREATE TABLE stored_runs (
    label VARCHAR NOT NULL,
    instance VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    beta DOUBLE,
    gamma DOUBLE,
    formulation VARCHAR,
    backend VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    objective DOUBLE,
    bound DOUBLE,
    gap DOUBLE,
    verified BOOLEAN,
    build_seconds DOUBLE,
    solve_seconds DOUBLE,
    check_seconds DOUBLE,
    work DOUBLE,
    nodes BIGINT,
    message VARCHAR,
    x INTEGER[],
    y DOUBLE[],
    z INTEGER[],
    solver_objective DOUBLE,
    solver_status VARCHAR,
    reference_checked BOOLEAN,
    repair_rounds INTEGER,
    scale DOUBLE,
    settings VARCHAR NOT NULL,
    solver_seed INTEGER NOT NULL,
    threads INTEGER NOT NULL,
    time_limit DOUBLE NOT NULL,
    memory_limit DOUBLE,
    big_m DOUBLE,
    parameters VARCHAR,
    variables BIGINT,
    constraints BIGINT,
    nonzeros BIGINT,
    relaxation_bound DOUBLE,
    fingerprint VARCHAR,
    origin VARCHAR,
    family VARCHAR,
    seed BIGINT,
    n1 INTEGER,
    n2 INTEGER,
    K INTEGER,
    m2 INTEGER,
    alpha DOUBLE,
    beta_saturation DOUBLE,
    gamma_saturation DOUBLE,
    typical_profit DOUBLE NOT NULL,
    instance_checksum VARCHAR NOT NULL,
    problem_id VARCHAR NOT NULL,
    task_id VARCHAR NOT NULL,
    task_key VARCHAR,
    solver_version VARCHAR,
    bench_version VARCHAR,
    libraries VARCHAR,
    python VARCHAR,
    platform VARCHAR,
    host VARCHAR,
    cpu VARCHAR,
    cores INTEGER,
    git_revision VARCHAR,
    run_id VARCHAR NOT NULL,
    suite_id VARCHAR,
    finished_at TIMESTAMP NOT NULL,
    trace DOUBLE[][]
);

-- Runs on one problem are held against each other here, so the order in which they finish, and the
-- label or process that ran them, cannot matter. An objective is stored only for a checked solution.
CREATE VIEW history AS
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
                > greatest(1e-6 * greatest(abs(best_objective), abs(bound)), 1e-9 * typical_profit)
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

CREATE VIEW results AS SELECT * EXCLUDE (is_current) FROM history WHERE is_current;

CREATE VIEW traces AS
SELECT run_id, step, point[1] AS seconds, point[2] AS objective, point[3] AS bound
FROM (SELECT run_id, unnest(range(len(trace))) AS step, unnest(trace) AS point FROM stored_runs);

CREATE VIEW suites AS SELECT suite_id, toml FROM stored_suites;
