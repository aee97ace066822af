"""Candidate search, pair verdicts and the growth of pairs into links."""
