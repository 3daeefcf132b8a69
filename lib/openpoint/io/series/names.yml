# What the names in a time series mean. A name is put in lower case and in words, so "SpotPriceEUR_2"
# is "spot price eur 2". The lists are of regular expressions apart by spaces, with \s for a space.

# What may be written in one word with a name, as in "totaldemand", "Netzlast" or "pvpower".
qualifiers: >-
  total net netz gesamt grund base peak actual forecast real system grid site house home heat pump
  el elec electricity energy energie strom power leistung kraft spot market day ahead da on off
  shore roof rooftop farm park plant anlage turbine output gen generation production prod profile
  profil data factor cf pu [km]?wh? p q ev bus res avg mean min max

# The first kind that fits is taken, so that neither "load price" nor "PV load" passes for a load.
# `words` must be whole, but for qualifiers. What is listed as `anywhere` need not be.
kinds:
  price:
    words: price \w*(?:preise?|prijs|pris) prix precio prezzo cena hinta lb?mp rrp
    anywhere: 电价
  tariff: # it is a price too, but a load may be named after it
    words: tariff? cost spot epex tou
  weather:
    words: >-
      temperat\w* temp humidity pressure zenith azimuth elevation angle height
      (?:wind)?(?:speed|direction|dir|gust|chill|richtung|geschwindigkeit)
  pv:
    words: pv solar photovolta\w* fotovolta\w* sun irradia\w* ghi
    anywhere: 光伏
  wind:
    words: wind wpp? wt onshore offshore
    anywhere: 风电
  generation:
    words: generat\w* renewable \w*erzeugung gen dg production hydro chp export feed\sin
  load:
    words: load demand[ae]? consum\w* \w*verbrauch last lastgang carga import
    anywhere: 负荷
  consumers:
    words: >-
      home house household resident\w* domestic commerc\w* industr\w* business(?:e)? shop office
      farm agri\w* rural (?:sub|semi)?urban mixed [hgl]\s\d
  other:
    anywhere: \b(?:index|id|year|month|day|weekday|step|co\s2|soc|voltage)\b

# Whatever else its name says, as in "load voltage", such a column is no active power.
no_power: >-
  \b(id|flag|code|group|status|quality)$ ^[uv]\s(pu|p\su|k\s?v|v)$
  \b(pf|power\sfactor|cos\s?(phi)?|frequency|hz|reactive|[km]\s?var)\b
  (?<!low\s)(?<!medium\s)(?<!high\s)\bvoltage\b

# By time zone: the words for its standard time, and those for a clock that follows summer time.
# CST and IST are missing, since each has several meanings.
zones:
  Europe/Berlin: ["cet|mez", "cest|mesz|central european"]
  Europe/Helsinki: ["eet", "eest|eastern european"]
  Europe/Lisbon: ["wet", "west|western european"]
  Europe/London: ["", "bst|uk time|british summer"]
  Australia/Sydney: ["aest|australian eastern standard", "aedt|australian eastern (daylight|time)"]
  Pacific/Auckland: ["nzst", "nzdt"]
  America/New_York: ["est|eastern standard", "edt|ept|eastern (time|prevailing|daylight)"]
  America/Chicago: ["central standard", "cdt|cpt|central (time|prevailing|daylight)"]
  America/Denver: ["mst|mountain standard", "mdt|mpt|mountain (time|prevailing|daylight)"]
  America/Los_Angeles: ["pst|pacific standard", "pdt|ppt|pacific (time|prevailing|daylight)"]
  Asia/Tokyo: ["jst|japan standard", ""]
