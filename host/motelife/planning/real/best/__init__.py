"""The method `best`: a search on the linear model, with each candidate judged by its exact timetable."""
