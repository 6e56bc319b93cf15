"""Where arrival rates come from: generators, series of snapshots, and files.

`files` opens a file and passes any table in it to `tabular`. Both use the modules here, which
import neither. A snapshot is one n×n traffic matrix, and a flow is a source, a target and an
amount.
"""
