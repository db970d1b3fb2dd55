"""The methods that find patterns and prove them optimal."""
