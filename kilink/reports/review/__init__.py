"""The review page: one HTML file in which to check results, and to choose those to submit."""
