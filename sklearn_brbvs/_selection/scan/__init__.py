"""Tests of every feature from one fit without them, and exact fits of the few that stand out."""
