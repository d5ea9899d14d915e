-- Format 2. Rows of format 1, stored or still pending, have NULL in every new column.

ALTER TABLE stored_runs ADD COLUMN stored_format INTEGER;
ALTER TABLE stored_runs ADD COLUMN confirmed_by VARCHAR;
ALTER TABLE stored_runs ADD COLUMN reference_status VARCHAR;
ALTER TABLE stored_runs ADD COLUMN reference_objective DOUBLE;
ALTER TABLE stored_runs ADD COLUMN reference_seconds DOUBLE;
ALTER TABLE stored_runs ADD COLUMN cpu_seconds DOUBLE;
ALTER TABLE stored_runs ADD COLUMN repair_seconds DOUBLE;
ALTER TABLE stored_runs ADD COLUMN native VARCHAR;
ALTER TABLE stored_runs ADD COLUMN rewritten VARCHAR;
ALTER TABLE stored_runs ADD COLUMN library_problem VARCHAR;
ALTER TABLE stored_runs ADD COLUMN library_class VARCHAR;
ALTER TABLE stored_runs ADD COLUMN library_status VARCHAR;
ALTER TABLE stored_runs ADD COLUMN library_objective DOUBLE;
ALTER TABLE stored_runs ADD COLUMN rewrite BOOLEAN;
ALTER TABLE stored_runs ADD COLUMN source_id VARCHAR;
ALTER TABLE stored_runs ADD COLUMN log VARCHAR;
ALTER TABLE stored_runs ADD COLUMN seal VARCHAR;

CREATE TABLE stored_instances (instance_checksum VARCHAR NOT NULL, json VARCHAR NOT NULL);
CREATE TABLE stored_sources (source_id VARCHAR NOT NULL, file VARCHAR NOT NULL, text VARCHAR NOT NULL);
