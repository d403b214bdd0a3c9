"""Writes files of each standard format, workbooks and archives for tests."""

import io
import zipfile
from datetime import date, time

import xlwt
from openpyxl import Workbook

_AS_TIME = xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
DELTA_KWH = "0.0.5.4.1.1.12.0.0.0.0.0.0.0.0.3.72.0"  # half-hourly import


def nem12(*records):
    return "\r\n".join(["100,NEM12,202403020400,MDP,RETAILER", *records, "900", ""])


def nem_stream(suffix="E1", unit="kWh", minutes=30, nmi="NMI0000001"):
    return f"200,{nmi},E1B1,1,{suffix},N1,SERIAL,{unit},{minutes},"


def nem_day(values, day="20240301", quality="A"):
    return f"300,{day},{','.join(map(str, values))},{quality},,,20240302030000,"


def _entry(content, **links):
    tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links.items())
    return f"<entry>{tags}<content>{content}</content></entry>\n"


def green_button_entries(point, number, readings, **codes):
    """`readings` are (start, seconds, value) and perhaps a quality."""
    reading = f"RetailCustomer/7/UsagePoint/{point}/MeterReading/{number}"
    kind = "".join(f"<g:{name}>{code}</g:{name}>" for name, code in ({"uom": 72} | codes).items())
    block = "".join(
        "<g:IntervalReading><g:cost>99</g:cost>"
        + "".join(f"<g:ReadingQuality><g:quality>{code}</g:quality></g:ReadingQuality>" for code in quality)
        + f"<g:timePeriod><g:duration>{seconds}</g:duration><g:start>{start}</g:start></g:timePeriod>"
        f"<g:value>{value}</g:value></g:IntervalReading>\n"
        for start, seconds, value, *quality in readings
    )
    return [
        _entry("<g:MeterReading/>", self=reading, related=f"ReadingType/{point}{number}"),
        _entry(f"<g:ReadingType>{kind}</g:ReadingType>", self=f"ReadingType/{point}{number}"),
        _entry(f"<g:IntervalBlock>{block}</g:IntervalBlock>", self=f"{reading}/IntervalBlock/1"),
    ]


def green_button(entries):
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:g="http://naesb.org/espi"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<feed {spaces}>\n{"".join(entries)}</feed>'


def cim_block(readings, kind=DELTA_KWH):
    """`readings` are (time, value) and perhaps a quality."""
    items = "".join(
        f"<m:IntervalReadings><m:timeStamp>{time}</m:timeStamp><m:value>{value}</m:value>"
        + "".join(
            "<m:ReadingQualities><m:timeStamp>2030-01-01T00:00:00Z</m:timeStamp>"
            f'<m:ReadingQualityType ref="{code}"/></m:ReadingQualities>'
            for code in quality
        )
        + "</m:IntervalReadings>\n"
        for time, value, *quality in readings
    )
    return f'<m:IntervalBlocks>{items}<m:ReadingType ref="{kind}"/></m:IntervalBlocks>'


def cim(**meters):
    body = "".join(
        f"<m:MeterReading>{content}<m:Meter><m:Names><m:name>{meter}</m:name>"
        "<m:NameType><m:name>MeterID</m:name></m:NameType></m:Names></m:Meter></m:MeterReading>"
        for meter, content in meters.items()
    )
    return (
        '<EventMessage xmlns:m="http://iec.ch/TC57/2011/MeterReadings#"><Header><Noun>MeterReadings</Noun>'
        f"</Header><Payload><m:MeterReadings>{body}</m:MeterReadings></Payload></EventMessage>"
    )


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def cim_events(*codes, when="2024-03-01T01:00:00+01:00"):
    events = "".join(
        f"<e:EndDeviceEvent><e:createdDateTime>{when}</e:createdDateTime><e:Assets><e:Names><e:name>M1</e:name>"
        f"<e:NameType><e:name>MeterID</e:name></e:NameType></e:Names></e:Assets>"
        f'<e:EndDeviceEventType ref="{code}"/></e:EndDeviceEvent>'
        for code in codes
    )
    return (
        f'<e:EndDeviceEvents xmlns:e="http://iec.ch/TC57/2011/EndDeviceEvents#">{events}</e:EndDeviceEvents>'
    )


def cmep(*triples, units="KWH", commodity="E", constant="1", interval="00000030"):
    head = f"MEPMD01,19970819,HES,77,UTIL,88,202403020600,M1,OK,{commodity},{units},{constant},{interval}"
    return ",".join([head, str(len(triples)), *triples]) + "\r\n"


def mscons(*segments):
    body = ["UNH+1+MSCONS:D:04B:UN:2.4c", "BGM+7+X+9", "DTM+137:202403020600?+00:303", "UNS+D", *segments]
    return "'".join(
        ["UNA:+,? ", "UNB+UNOC:3+A:500+B:500+240302:0600+R", *body, f"UNT+{len(body) + 1}+1", "UNZ+1+R", ""]
    )


def mscons_channel(obis, *quantities):
    """Quarter hours from 01:00 in winter time."""
    segments = ["LIN+1", f"PIA+5+{obis.replace(':', '?:')}:SRW"]
    for n, quantity in enumerate(quantities):
        segments += [
            f"QTY+{quantity}",
            *(f"DTM+{163 + k}:2024030101{15 * (n + k):02}?+01:303" for k in (0, 1)),
        ]
    return segments


def prime(*rows, magnitude='Magn="1"'):
    """`rows` are (time, quality, import)."""
    body = "".join(
        f'<S02 Fh="{t}" Bc="{q}" AI="{v}" AE="1" R1="4" R2="3" R3="2" R4="0"/>' for t, q, v in rows
    )
    meters = f'<Cnt Id="M1" {magnitude}>{body}</Cnt><Cnt Id="M2" ErrCat="3" ErrCode="3"/>'
    return f'<Report IdRpt="S02" IdPet="0" Version="3.1.c"><Cnc Id="C1">{meters}</Cnc></Report>'


def old_workbook(rows):
    sheet = (book := xlwt.Workbook()).add_sheet("Sheet1")
    for line, row in enumerate(rows):
        for place, cell in enumerate(row):
            sheet.write(
                line, place, cell, _AS_TIME if isinstance(cell, date | time) else xlwt.Style.default_style
            )
    book.save(data := io.BytesIO())
    return data.getvalue()
