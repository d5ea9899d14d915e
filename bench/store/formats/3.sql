-- Format 3. Rows of earlier formats, stored or still pending, have NULL in every new column.

ALTER TABLE stored_runs ADD COLUMN peak_memory DOUBLE;
ALTER TABLE stored_runs ADD COLUMN suite_tasks BIGINT;
ALTER TABLE stored_runs ADD COLUMN label_seal VARCHAR;
ALTER TABLE stored_runs ADD COLUMN expected_profit DOUBLE;
ALTER TABLE stored_runs ADD COLUMN worst_case_profit DOUBLE;
ALTER TABLE stored_runs ADD COLUMN nominal_risk DOUBLE;
ALTER TABLE stored_runs ADD COLUMN worst_case_risk DOUBLE;
