"""The words of headers and labels, by what they mean: lower case, without accents. `*` is any letters.

English, German, Dutch, French, Spanish, Portuguese, Italian, Polish, Czech and the Nordic languages.
"""

WORDS = {
    # When
    "date": "date dates day dt readdate usagedate",
    "european date": """*datum dato *dato fecha giorno data jour dia tag dag dzien paiva* pvm horodat* zeit*
        *zeitpunkt tijd* *aika ajankohta""",
    "time": """time times timestamp* datetime* tstp ts stamp epoch unix utc gmt when dtm uhrzeit *zeit heure*
        hora horario ora orario czas cas tid tidspunkt tidpunkt klokke* kello *tijd instant marca""",
    "hour": "hour hr he hora ora heure stunde uur godzina hodina timme tunti",
    "minute": "minute min minuto minuut minuta",
    "period": """period periode periodo interval intervall intervalo intervallo slot sp hh quarter quarto
        okres""",
    "year": "year yr jahr jaar annee ano anno rok",
    "month": "month monat maand mois mes mese miesiac",
    "start": """start* begin* from von ab van vanaf debut desde inicio inizio dal dalle od fra fran alku*
        alkaen""",
    "end": """end ending ends endtime enddate ende endzeit* enddatum stop to until till bis tot eind* fin
        hasta fim fine alle do til slut* loppu* he horodate""",
    "bookkeeping": """revision revised updated update created modified inserted loaded published exported
        downloaded ingested ingestion processed reported received billing""",
    "zone": "timezone tz zeitzone tijdzone fuseau offset",
    "length": """minutes mins duration length resolution resoluutio dauer auflosung duur pas step granularity
        oplosning""",
    "seconds": "seconds secs sec sekunden",
    # Who
    "connection": """mpan mpxn mprn nmi ean cups prm pdl pod cpe ppe icp esiid esi lclid gsrn malo melo
        zahlpunkt* zaehlpunkt* messlokation* marktlokation* malepunkt* maalepunkt* mittauspiste* kayttopaik*
        anlaggning* meteringpoint* usagepoint* servicepoint*""",
    "meter": """meter meterid meternumber meterno meternummer msn serial zahler zaehler zahlernummer
        zaehlernummer zahlernr compteur contador contatore misuratore matricola medidor licznik* maler matare
        mittari device inverter wechselrichter""",
    "customer": """customer consumer household house home site building account client kunde* klant cliente
        premise premises dataid plant entity sensor asset""",
    "place": "zp anlage* installation* aansluiting* instalacion impianto",
    "id": """id ids identifier identifiant number no nr num nummer numero code codice codigo key name tunnus
        ref""",
    "group": "group feeder transformer substation trafo gruppe groep groupe grupo gruppo abgang",
    # What
    "value": """value values val reading readings read wert messwert* waarde valeur valor valore wartosc
        hodnota verdi vaerdi varde arvo amount quantity qty menge maengde mengde maara volume volumen
        volum""",
    "energy": "energy energie energia energi electricity electric elec",
    "active": "active actief activa attiva ativa wirk*",
    "power": "power demand *leistung vermogen puissance potencia potenza moc vykon effekt teho",
    "import": """import imported imports delivered fromgrid purchased *bezug afname levering soutir* prelev*
        prelie* pobor* pobran* odber ae uttak forward""",
    "consumption": """consumption consumed usage use used load supply *verbrauch *verbruik consommation conso
        consumo consumi zuzycie spotreba *forbrug *forbruk *forbrukning kulutus lastgang""",
    "export": """export exported exports received togrid feedin surplus returned reverse *einspeis* lieferung
        teruglever* injectie injection injecao inyec* immess* immissione vertid* excedent* oddan* dodavka
        innmating myynti""",
    "generation": """generation generated production produced pv solar yield *erzeugung *ertrag opwek*
        productie produccion producao produzione prodotta generacion generada produkcja vyroba produktion
        produksjon tuotanto""",
    "self-consumption": "selfconsumption eigenverbrauch eigendeckung autocons*",
    "controlled": "controlled",
    "net": "net netto nett",
    "reactive": "reactive reactiva reattiva reativa reactief blind* bierna",
    "apparent": "apparent apparente aparente schein*",
    "voltage": "voltage volt volts spannung spanning tension tensao tensione napiecie jannite",
    "current": "current amps amperage intensity stromstarke courant corriente corrente",
    "frequency": "frequency frequenz frequentie frequence frecuencia",
    "cumulative": """cumulative cumul* cum accumulated register index counter lifetime odometer zahlerstand*
        zaehlerstand* meterstand* stand kumul* acumulad* lectura lettura stan malerstand matarstallning""",
    "total": "total totals totaal totale totalt gesamt* sum summe somme suma global overall razem yhteensa",
    "tariff": """peak offpeak onpeak midpeak shoulder night day nacht dag tag dal piek normaal laag hoog ht nt
        hp hc hchp hchc pleines creuses punta llano valle low high normal hochtarif niedertarif
        einheitstarif""",
    "share": "rest*bezug residual remaining community gemeinschaft* anteil",
    "fuel": """gas gaz gazu gasver* gasz* gasmeter* gasf* erdgas* aardgas* kaasu* plyn* water
        waterver* wasser kaltwasser wasserver* wasserz* eau agua acqua wody vatten warmte
        fernwarme* fjernvarme* fjarrvarme* kaukolam*""",
    "calorific": "calori* brennwert* zustandszahl brandvaerdi",
    # About the value
    "unit": """unit units uom einheit masseinheit eenheid unite unidad unidade unita jednostka enhed enhet
        yksikko*""",
    "quality": """quality status flag qualitat qualitaet *status kwaliteit qualite calidad qualidade qualita
        estado stato statut kvalitet laatu obtencion vraisemblance validation validity""",
    "channel": """channel direction flow obis suffix register kanal kanaal canal canale richtung *richting
        energierichtung sens measurand""",
    "kind": """type kind category typ tipo rodzaj tyyppi grandeur description metric measure variable
        parameter""",
    "tariff column": "tariff tarif tarief tarifa tariffa taryfa rate tou fascia strefa",
    "multiplier": "multiplier wandlerfaktor multiplicador multiplicateur",
    "note": "note notes comment comments remark remarks bemerkung* opmerking* omschrijving event events",
    "ignore": """cost costs price prices charge charges eur euro gbp usd aud chf nok sek dkk pln pence cents
        kosten preis prijs cout prix coste costo importe precio prezzo cena pris hinta vat tax temp temperat*
        lampotila humidity irradia* co2 carbon emission* postcode latitude longitude weekday dst unnamed
        forecast percent pct iban""",
    # To be ignored too, unless they are only part of a meter's name.
    "aside": """bill weather wind zip postal lat lon capacity factor pf cos battery soc week row count max
        maximum minimum""",
    "filler": """of the in per for and de du del di da la le der des van half hourly halfhourly real general
        grid measured metered avg average mean registado ac dc""",
    # Quality flags
    "estimated": """estimat* est geschat* geschatzt* geschaetzt* estime* estimad* stimat* szac* arvio* skonnet
        anslaet beraknad interpol* provisional vorlaufig* voorlopig* calculated invalid* ungultig* ongeldig*
        doubtful questionable suspect* implausible unplausib* unreliable fraglich* gestort* douteu* dudos*
        dubbi* onbetrouwbaar berechnet* berekend* calcul* reconstitu*""",
    "negation": "not non no nicht kein* niet geen pas nao nie ikke inte ej ei",
    "substituted": "substitu* subst ersatz* sustitu* sostitu* edited korvattu",
    "actual": """actual ok valid validated good measured real reel* reale gevalideerd gemeten uitgelezen
        gemessen wahrer malt read final gultig* geldig* valide valido plausib* reliable belastbar avlest""",
    "missing": "missing nodata puuttuva fehlt fehlend mangler manquant*",
}

# Several words that act as one.
PHRASES = {
    "feed in": "feedin",
    "fed in": "feedin",
    "to grid": "togrid",
    "to the grid": "togrid",
    "from grid": "fromgrid",
    "from the grid": "fromgrid",
    "off peak": "offpeak",
    "on peak": "onpeak",
    "mid peak": "midpeak",
    "self consumption": "selfconsumption",
    "metering point": "meteringpoint",
    "usage point": "usagepoint",
    "service point": "servicepoint",
    "time zone": "timezone",
    "time stamp": "timestamp",
    "half hour": "halfhourly",
    "no data": "nodata",
    "geen gegevens": "nodata",
    "geen verbruik": "nodata",
    "no consumption": "nodata",
    "not estimated": "actual",
    "lc lid": "lclid",
}

# Whole cells that are codes: of NEM12, Ausgrid, the Spanish distributors and Fingrid.
CHANNEL_CODES = {
    "gc": "import",
    "cl": "controlled",
    "gg": "generation",
    "e1": "import",
    "e2": "controlled",
    "b1": "export",
    "q1": "reactive",
    "k1": "reactive export",
    "as": "export",
    "bn01": "import",
}
# Codes that need their column's name, or each other, to be understood. Directions are (import, export).
DIRECTION_WORDS = frozenset(("direction", "dir", "flow", "richtung", "richting", "energierichtung", "sens"))
DIRECTION_CODES = (("d", "r"), ("del", "rec"), ("i", "e"), ("imp", "exp"), ("f", "r"), ("fwd", "rev"))
COMMODITY_WORDS = frozenset(
    ("commodity", "fuel", "utility", "service", "medium", "carrier", "resource", "sparte", "fluide")
)
OF_AN_APPLIANCE = "heat|heiz|chauff|verwarm|cook|stove|boiler|water"  # `heating fuel` describes the home
COMMODITY_CODES = {
    **dict.fromkeys(("e", "el", "elec", "electric", "electrical", "electricity", "power"), "electricity"),
    **dict.fromkeys(("strom", "stroom", "elektriciteit", "electricite", "electricidad"), "electricity"),
    **dict.fromkeys(("g", "w", "ng", "gas", "water", "heat", "steam", "oil", "propane", "erdgas"), "fuel"),
}
FACTOR = (
    r"fa[ck]?tor|facteur|fattore|scal(e|ing)|skalierung|multipli\w+|mnozn\w+|kerroin|[ck]onstante?|\bratio"
)
EXPONENT = "exponent|scaler|power ?of ?ten"
OF_A_FACTOR = "ct|vt|pt|meter|unit|value|reading|conversion|calculation|umrechnungs?|wandler|of|de|di"
NOT_A_SCALE = (
    "power|load|last|capacit|emissi|co2|leistung|puissance|potenc|potenz|vermogen|arbeids|cos|loss|perf"
)
OF_A_FUEL = frozenset(("natural", "naturel", "naturale", "cold"))
QUALITY_CODES = {
    "actual": ("a", "r", "w", "val", "l1", "0", "false", "no", "n"),
    "estimated": ("e", "l3"),
    "substituted": ("s", "f", "l2"),
}
YES = ("true", "yes", "y", "t", "1", "x", "ja", "oui", "si")

MISSING = {
    *("", "-", "--", "---", "?", ".", "\N{EN DASH}", "\N{EM DASH}", "\\n", "missing", "no data"),
    *("null", "(null)", "nan", "na", "n/a", "#n/a", "n.a.", "<na>", "nil", "none", "n/d", "k.a.", "n.v."),
}

MONTHS = (
    "jan ene gen sty",
    "feb fev lut",
    "mar mrt mrz maa",
    "apr avr abr kwi",
    "may mai mei mag maj",
    "jun juin giu cze",
    "jul juil lug lip",
    "aug aou ago sie",
    "sep set wrz",
    "oct okt ott out paz",
    "nov lis",
    "dec dez dic des gru",
)

# Hours ahead of UTC. IST is left out: it could be Ireland, Israel or India.
ZONE_NAMES = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("bst", "west", "cet", "mez"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "awst": 8, "acst": 9.5, "aest": 10, "acdt": 10.5, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
