# Writes the typed files of this folder from the first 24 rows of ../cases/clean.csv, with R's own writers.
# Run it here: Rscript make.R. It needs the packages haven, bit64, data.table and survival.
d <- head(read.csv("../cases/clean.csv"), 24)
haven::write_sas(d, "plain.sas7bdat")

start <- as.Date("2013-03-20") + 0:23
dated <- transform(d, enrolled = start, time1 = start + time1, time2 = start + time2)
haven::write_sas(dated, "dated.sas7bdat")
# Local midnights, of which some are in summer time, beside plain dates.
dated$time1 <- as.POSIXct(format(dated$time1), tz = "Europe/Berlin")
dated$enrolled <- data.table::as.IDate(start)
saveRDS(dated, "dated.rds")

typed <- d
typed$wide_id <- bit64::as.integer64("9007199254740993") + 0:23
typed$latin <- iconv(rep(c("Zürich", "Köln"), 12), "UTF-8", "latin1")
typed$unmarked <- rep(c(rawToChar(as.raw(c(0x4d, 0xe4, 0x72, 0x7a))), "Mai"), 12)
typed$utf8 <- factor(rep(c("Łódź", "京都"), 12))
typed$region <- factor(rep(c("NA", "EU"), 12))
typed$country <- rep(c("NA", "ZA"), 12)
typed$with_gap <- addNA(factor(c(NA, rep("a", 11), rep("b", 12))))
typed$smokes <- c(NA, rep(c(TRUE, FALSE), length.out = 23))
typed$sex <- haven::labelled(rep(1:2, 12), c(male = 1L, female = 2L))
typed$weight <- haven::labelled_spss(c(-8, 61:83), c(refused = -8), na_range = c(-9, -1))
typed$visits <- as.list(1:24)
typed$outcome <- survival::Surv(d$time1, d$event1)
save(typed, file = "typed.rda")

spans <- transform(d, time1 = as.difftime(time1, units = "days"), time2 = as.difftime(time2 * 86400, units = "secs"))
saveRDS(spans, "spans.rds")
