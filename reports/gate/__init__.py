"""The regression gate behind `compare`."""
