-- Format 4. Rows of earlier formats, stored or still pending, have NULL in every new column.

ALTER TABLE stored_runs ADD COLUMN late_objective DOUBLE;
ALTER TABLE stored_runs ADD COLUMN late_x INTEGER[];
ALTER TABLE stored_runs ADD COLUMN late_bound DOUBLE;
ALTER TABLE stored_runs ADD COLUMN untimed_seconds DOUBLE;
ALTER TABLE stored_runs ADD COLUMN ambiguity VARCHAR;
ALTER TABLE stored_runs ADD COLUMN item_names VARCHAR[];
ALTER TABLE stored_runs ADD COLUMN holdout DOUBLE;
ALTER TABLE stored_runs ADD COLUMN test_recipe VARCHAR;
ALTER TABLE stored_runs ADD COLUMN test_checksum VARCHAR;
ALTER TABLE stored_runs ADD COLUMN test_scenarios INTEGER;
ALTER TABLE stored_runs ADD COLUMN test_profit DOUBLE;
ALTER TABLE stored_runs ADD COLUMN test_profit_low DOUBLE;
ALTER TABLE stored_runs ADD COLUMN test_profit_high DOUBLE;
ALTER TABLE stored_runs ADD COLUMN test_risk DOUBLE;
ALTER TABLE stored_runs ADD COLUMN test_risk_low DOUBLE;
ALTER TABLE stored_runs ADD COLUMN test_risk_high DOUBLE;
