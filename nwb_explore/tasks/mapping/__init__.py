"""From a lab's columns to a task's roles."""
