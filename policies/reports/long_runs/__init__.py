"""The result of `steady_state`: its estimates, verdicts, table and figures."""
