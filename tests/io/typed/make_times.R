# Writes times.rda, and beside each class R's own answer in days. Run it here: Rscript make_times.R. It needs lubridate.
library(lubridate)
Sys.setenv(TZ = "America/New_York")
frame <- function(..., days) data.frame(..., event1 = 1, event2 = 1, days1 = days[[1]], days2 = days[[2]])
since <- function(start, ...) lapply(list(...), function(end) as.numeric(difftime(end, start, units = "days")))
whole <- list(c(1, 40, 200, 365, 900), c(3, 10, 170, 30, 2))
dates <- as.Date("2013-01-10") + c(0, 5, 100, 200, 330)
local <- function(dates) as.POSIXct(format(dates))

# Midnights of the machine's zone, in winter and in summer. The unused column has other times of day.
midnights <- frame(start = local(dates), time1 = local(dates + whole[[1]]), time2 = local(dates + whole[[2]]), days = whole)
midnights$saved <- midnights$start + 4321
beside_dates <- transform(midnights, start = dates, time2 = as.POSIXct(format(dates + whole[[2]]), tz = "UTC"))

# Admitted at midnight, or at 04:00, with events 25 and 26 hours later.
hours_from <- function(start) {
  frame(start = start, time1 = start + 25 * 3600, time2 = start + 26 * 3600, days = since(start, start + 25 * 3600, start + 26 * 3600))
}
from_midnight <- hours_from(local(dates))
from_morning <- hours_from(local(dates) + 4 * 3600)
beside_a_zone <- transform(from_morning, start = with_tz(start, "Asia/Tokyo"))

span <- period(years = c(1, 0, 0, 2, 0), months = c(2, 0, 11, 0, 0), days = whole[[1]], hours = 1:5, minutes = 30, seconds = 7)
weeks <- as.difftime(whole[[2]] / 7, units = "weeks")
periods <- frame(time2 = weeks, days = list(period_to_seconds(span) / 86400, whole[[2]]))
periods$time1 <- span
durations <- frame(time2 = weeks, days = whole)
durations$time1 <- ddays(whole[[1]])
intervals <- frame(time2 = weeks, days = whole)
intervals$time1 <- interval(dates, dates + whole[[1]])
beside_numbers <- durations
beside_numbers$time2 <- whole[[2]]

save(midnights, beside_dates, from_midnight, from_morning, beside_a_zone, periods, durations, intervals, beside_numbers, file = "times.rda")
