"""From a sweep's stored results to its tables, verdicts, charts and page."""
