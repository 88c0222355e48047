"""Comparison of fitted estimators: agreement, who is affected, and which to believe."""
