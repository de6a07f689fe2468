"""The full run of the paper's simulation study; docs/study.md has the commands."""
