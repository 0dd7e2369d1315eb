"""Logs of estimates and fixes, as JSON Lines or CSV."""

from sinks.logs.reader import csv_columns, read_log
from sinks.logs.writer import SUFFIXES, Log, StandardOutput, json_line

__all__ = ["SUFFIXES", "Log", "StandardOutput", "csv_columns", "json_line", "read_log"]
