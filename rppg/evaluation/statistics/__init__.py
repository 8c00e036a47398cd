"""Statistics of a cohort. The unit is the subject, since a person's windows are not independent."""
