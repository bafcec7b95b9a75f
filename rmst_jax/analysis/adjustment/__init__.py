"""RMSTs adjusted for covariates."""
