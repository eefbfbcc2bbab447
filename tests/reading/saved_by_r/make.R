# Writes the synthetic files in this folder: Rscript make.R. Needs haven, bit64, data.table and tibble.
rows <- data.frame(
  region = factor(c("NA", "EU", NA), levels = c("NA", "EU", "unused")),
  phase = factor(c("late", "early", "late"), levels = c("early", "late"), ordered = TRUE),
  gap = addNA(factor(c("a", NA, "b"))),
  day = as.Date(c("2021-03-01", NA, "2020-02-29")),
  count = c(3L, NA, -1L),
  y = c(1.5, NA, NaN),
  ok = c(TRUE, NA, FALSE),
  site = c("Bégin", NA, "007")
)
rows$midnight <- as.POSIXct(c("2021-03-01 00:00", NA, "2021-07-01 00:00"), tz = "Australia/Sydney")
Sys.setenv(TZ = "Europe/Berlin")
rows$local <- as.POSIXct(c("2021-03-01", NA, "2021-01-01"))
rows$id <- bit64::as.integer64(c("9007199254740993", NA, "7"))
rows$healed <- haven::labelled(c(2, 1, 9), c(Yes = 1, No = 2, Missing = 9))
rows$answer <- haven::labelled(c("2", "1", "1"), c(Yes = "1", No = "2"))
rows$pain <- haven::labelled_spss(c(4, 77, -3), na_values = 77, na_range = c(-9, -1))
rows$stay <- as.difftime(c(2, NA, 3.5), units = "days")
rows$idate <- data.table::as.IDate(rows$day)
rows$nested <- list(1, 1:2, "a")
saveRDS(rows, "frame.rds")
saveRDS(tibble::as_tibble(rows), "tibble.rds", compress = "xz")
saveRDS(data.table::as.data.table(rows), "data_table.rds", version = 2)

raw <- data.frame(site = 1:3, y = c(1, 2, 3))
clean <- transform(raw, y = 10 * y, z = 0)
note <- "not a table"
helper <- function(x) x + 1
counts <- table(raw$site)
save(helper, counts, raw, clean, note, file = "workspace.RData")

saveRDS(data.frame(y = 1, y = 2, z = 3, check.names = FALSE), "twice.rds")

for (name in c("utf8", "windows")) {
  native <- function(x) `Encoding<-`(iconv(x, "UTF-8", if (name == "utf8") "UTF-8" else "CP1252"), "unknown")
  places <- setNames(data.frame(native(c("C\u00f4te d\u2019Or", "Nord"))), native("r\u00e9gion"))
  save(places, file = paste0(name, ".RData"), version = 2)
}

timed <- expand.grid(cluster = 1:6, week = 0:3, person = 1:2)
timed$first_week <- timed$cluster %% 3 + 1
timed$period <- as.difftime(7 * timed$week, units = "days")
timed$start <- as.difftime(timed$first_week, units = "weeks")
timed$y <- as.difftime(timed$person + 2 * (timed$week >= timed$first_week), units = "hours")
saveRDS(timed, "durations.rds")
