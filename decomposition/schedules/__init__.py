"""The methods for schedules: many draws under one pattern, and periods tied by waking or by edits."""
