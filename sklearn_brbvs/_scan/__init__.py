"""Tests of every feature from one fit without them, and the table and files that hold the results."""
