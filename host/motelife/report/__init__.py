"""A plan for people to read: an offline page, its figures, and the schedule as a table. It knows only `PlanView`."""
