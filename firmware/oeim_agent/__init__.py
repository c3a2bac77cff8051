"""The board agent."""
