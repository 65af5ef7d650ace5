# feedhandler:trading has a series for each daemon whose market is open. Every alert needs it.
# Prometheus knows only UTC, so Frankfurt's time and holidays are worked out here.

groups:
  - name: feedhandler-hours
    rules:
      - record: utc:time
        expr: vector(time())

      # Summer time runs between the last Sundays of March and October. The difference is the latest Sunday's date.
      - record: frankfurt:summer_time
        expr: >
          (month(utc:time) > bool 3) * (month(utc:time) < bool 10)
          + (month(utc:time) == bool 3) * (day_of_month(utc:time) - day_of_week(utc:time) >= bool 25)
          + (month(utc:time) == bool 10) * (day_of_month(utc:time) - day_of_week(utc:time) < bool 25)
      - record: frankfurt:time
        expr: utc:time + 3600 * (1 + frankfurt:summer_time)
      - record: frankfurt:hhmm
        expr: 100 * hour(frankfurt:time) + minute(frankfurt:time)
      - record: frankfurt:mmdd
        expr: 100 * month(frankfurt:time) + day_of_month(frankfurt:time)

      # Gauss's rule for Easter, good until 2099. Days are counted from the start of March.
      - record: frankfurt:full_moon
        expr: >
          clamp_max((19 * (year(utc:time) % 19) + 24) % 30, 28)
          - ((19 * (year(utc:time) % 19) + 24) % 30 == bool 28)
      - record: frankfurt:days_after_easter
        expr: >
          31 * (month(frankfurt:time) - 3) + day_of_month(frankfurt:time)
          - 22 - frankfurt:full_moon
          - (2 * (year(utc:time) % 4) + 4 * (year(utc:time) % 7) + 6 * frankfurt:full_moon + 5) % 7

      - record: frankfurt:trading_day
        expr: >
          day_of_week(frankfurt:time) >= 1 <= 5
          and frankfurt:days_after_easter != -2 != 1
          and frankfurt:mmdd != 101 != 501 != 1224 != 1225 != 1226 != 1231

      # From ten minutes before the open. For Eurex's Asian hours, put 100 in place of 750.
      - record: feedhandler:trading
        expr: >
          (
            up{job="feedhandler", market="XETR", environment!="simulation"} and on () frankfurt:hhmm >= 850 < 1730
            or
            up{job="feedhandler", market!="XETR", environment!="simulation"} and on () frankfurt:hhmm >= 750 < 2200
          )
          and on () frankfurt:trading_day
