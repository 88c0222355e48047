"""Meta-learners, causal forest and causal boosting, with bootstrap intervals."""
