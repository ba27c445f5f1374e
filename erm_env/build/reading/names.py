"""What a column's name hints at. The values decide; a name only breaks ties."""

import re
import unicodedata
from functools import lru_cache

# Each pattern is searched for in a name's lower-case words, without accents, joined by spaces.
LATITUDE = (
    r"\b(lat|latitude?|latitudine|breite|breitengrad|breedtegraad|breddegrad|широта)\b"
    r"|latitude|[纬緯]度"
)
LONGITUDE = (
    r"\b(lon|long|lng|longitude?|longitudine|lange|langengrad|lengtegraad|lengdegrad|долгота)\b"
    r"|longitude|[经經経]度"
)
EASTING = r"\b(x|xcoord\w*|easting|rechtswert|ostwert)\b"
NORTHING = r"\b(y|ycoord\w*|northing|hochwert|nordwert)\b"
POINT = r"\b(location|point|geom|geometry|wkt|coordinates?|position|geolocation)\b"
ADDRESS = (
    r"add?res|street|\bblock\b|intersection|strasse|straße|straat|direccion|endereco|indirizzo"
    r"|osoite|адрес|住所|地址"
)
SCENE_POINT = r"\be ?scene ?11\b"  # NEMSIS has positions for the vehicle and the hospital too

TIME = (
    r"time|date|zeit|datum|tijd"
    r"|\b(dt|dttm|tm|ts|hour|stunde|fecha|hora|ora|heure|received|when)\b"
)
CALL_TIME = (  # the likeliest names for when the call came, best first
    r"receiv|\brecv|\brcvd|eingang|recib|receb|\brecu\b|\breception|recepcion|ricezione",
    r"^(date|time|date ?time|time ?stamp|date and time)( (local|utc))?$",
    r"\b(call|alarm|incident|crash|accident|event|creat|report|notruf|llamada|appel)",
    r"\boccur",
)
NOT_A_STAGE = r"updat|modif|edit|load|export|as of|watch|shift|birth|\bdob\b|onset"
HOSPITAL = r"hosp|hopital|ospedale|krankenhaus|klinik|ziekenhuis|destina|\bziel"
NOT_REACHING = (  # other moments of a trip to hospital
    r"\bto hosp|depart|\bleft\b|\bleav|clear|hand ?over|transfer|notif|alert|landing|triage|offload"
    r"|route|avail|abfahrt|salida|vertrek"
)
# Moments of a job for which the model has no use
OTHER_STAGE = (
    r"\bentry|enter|creat|report|acknowl|\b(at|with) patient|contact|cancel|hand ?over|transfer"
    r"|quarters|\b(at|to) (station|base)|control|staging|staged"
)
UNIT_TIMES = {  # in the order of a job; each stage's names, the surest first
    "dispatch": (r"dispatch|assign|notified|alarmier|disponi|despach|asignac|engagement",),
    "en_route": (
        r"\ben ?route|^response dt ?tm$|\bresponding\b|\bmobile\b|ausrue?ck|ausgerue?ckt|en camino",
    ),
    "on_scene": (
        r"\b(on|at) ?scene|arriv|eintreff|eingetroff|ankunft|llegada|chegada|ter plaatse",
    ),
    "transport": (
        r"\btransport|\b(depart\w*|left|leav\w+|clear\w*|off) (from )?(the )?scene|\bto hosp"
        r"|\bscene (depart|left|leav|clear)|traslado",
    ),
    "available": (
        r"\bavail|\bin ?service|\bfrei\b|einsatzbereit|disponible|disponivel",
        r"\bclear",
        r"\bclos|complet|finish|\bend(e|ed)?\b|einsatzende|\bfin\b|cierre|cloture",
    ),
}
# After the arrival these mean leaving the scene, and before it setting off.
LEAVING = r"depart|\bleft\b|\bleav|abfahrt|vertrek|salida|saida|partenza|avgang|odjazd"
RESPONSE = (
    r"\b(response|resp)\b.*\b(time|s|sec|secs|seconds|min|mins|minutes)\b|^response$"
    r"|attendance|hilfsfrist|eintreffzeit|responstijd|respuesta|resposta|\bdelai\b"
    r"|\b(time|sec|secs|seconds|min|mins|minutes)\b.* to (arriv|scene)"
    r"|arriv.*\b(sec|secs|seconds|min|mins|minutes)\b"
)
PART_OF_RESPONSE = r"dispatch|turn ?out|travel|driv|process|handling|target|goal"
DURATION = (
    r"time|durat|elapsed|delay|interval|zeit|dauer|tiempo|duracion|temps|duree"
    r"|\b(s|sec|secs|seconds|min|mins|minutes|sekunden|minuten|segundos|minutos)\b"
)
DATE_PARTS = {
    "year": r"year|yr|yyyy|jahr|ano|anio|annee|an|anno|jaar|rok|год|年",
    "month": r"month|mon|monat|mes|mois|mese|maand|miesiac|месяц|月",
    "day": r"day|tag|dia|jour|giorno|dag|dzien|день|日",
    "hour": r"hour|hr|hh|stunde|hora|heure|ora|uur|godzina|час|時|时",
    "minute": r"minute|min|minuto|minuut|minuta|минута|分",
    "second": r"second|sec|sekunde|segundo|seconde|secondo",
}

CALL_ID = (
    r"^((master|cad|fire|ems) )*(incident|inc|call|event|cad|case|run|crash|accident) ?"
    r"(id|number|num|no|nbr|nr|key)$"
)
CALL_TYPE = r"type|categor|nature|problem|descr|class|stichwort|einsatzart|\btipo\b|motif"
UNIT = r"\b(unit|apparatus|vehicle|resource)"
# Units that carry no patient
FIRST_RESPONDER = (
    r"\b(engine|truck|pump(er)?|ladder|quint|tower|chief|captain|supervisor|car|suv|(motor)?bike"
    r"|(motor)?cycle|first responder|rrv|nef|hlf)s?\b"
)
KIND = r"\b(kind|level)\b|\b(unit|vehicle|crew) type\b"
CALL_SIGN = (
    r"call ?sign|rufname|indicati[fv]"
    r"|^(unit|apparatus|vehicle|resource|ambulance)( ?(id|name|number|no|code))?$"
)
PRIORITY = r"\bprio|urgenc|urgent|dringlich|triage|acuity"
STATION = r"station|depot|\bbase\b|wache|kazerne|caserne|estacion|asema"
ORIGIN = rf"{STATION}|squad|origin|\bfrom\b|\bpost\b|quarters"
NOT_AN_ORIGIN = r"area|ground|district|zone|territor|\bdue\b|nearest|closest|second|third|bereich"
NUMBER = r"^(id|n[or]?|num\w*|code)$"
NAME = r"name|station|depot|hospital|facility|label|title"
CAPACITY = r"^(capacity|places|bays)$"
AMBULANCES = r"^((number|no|num) (of )?)?(ambulances|responders)$"
VEHICLES = r"^((number|no|num) (of )?)?(fire )?(engines|pumps|pumpers|appliances|vehicles)$"
ANY_NAME = "|".join(
    (LATITUDE, LONGITUDE, EASTING, NORTHING, POINT, TIME, CALL_ID, r"^(name|type)$")
)

# The elements of the US standard for EMS records, version 3, in the words of the patterns above
NEMSIS = {
    ("times", 1): "call received time",
    ("times", 2): "call entry time",
    ("times", 3): "dispatch time",
    ("times", 4): "acknowledged time",
    ("times", 5): "en route time",
    ("times", 6): "on scene time",
    ("times", 7): "at patient time",
    ("times", 8): "transfer of care time",
    ("times", 9): "transport time",
    ("times", 10): "hospital landing time",
    ("times", 11): "hospital time",
    ("times", 12): "hospital handover time",
    ("times", 13): "available time",
    ("times", 14): "cancelled time",
    ("times", 15): "back at station time",
    ("times", 16): "completed time",
    ("situation", 1): "onset time",
    ("response", 3): "incident number",
    ("response", 14): "call sign",
    ("dispatch", 1): "call type",
    ("dispatch", 5): "priority",
}


def words(name: str) -> str:
    name = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    plain = "".join(letter for letter in name if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain.replace("#", " number").lower()))


def natural(label: str) -> list[tuple[int, str]]:
    """A key that sorts Station 2 before Station 10."""
    return [(int(digits or -1), rest) for digits, rest in re.findall(r"(\d+)|(\D+)", label)]


@lru_cache(maxsize=4096)
def meaning(name: str) -> str:
    """The name's words or, if it holds a NEMSIS element's number, what that element is."""
    text = words(name)
    element = re.search(r"\be ?([a-z]+) ?(\d\d)\b", text)
    return NEMSIS.get((element[1], int(element[2])), text) if element else text
