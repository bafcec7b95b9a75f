"""The frequentist answers shown beside the posterior's."""
