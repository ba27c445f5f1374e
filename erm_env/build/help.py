"""What the help of the builder's commands says of files. Each option's line is in options.py."""

DESCRIPTION = """\
Build a scenario and a one-page summary from a city's records.

Columns are found by their values, so most of these flags are needed only when
a message asks for one. Give '' to a column's flag to ignore that column."""

FILES = {
    "incidents": "the calls: a time and a position for each call, or for each unit sent",
    "demand_points": "in place of --incidents: positions or polygons, each with a population or "
    "another weight. Calls then come at one rate all week, which --calls-per-day sets",
    "depots": "the stations: a position for each, and perhaps a name, a capacity and a number of "
    "ambulances. One that is over 3 km off the map (8 km without --boundary) is an error",
    "hospitals": "a position for each; without them, units become free at the scene",
    "boundary": "the service area, as polygons; without it, the map covers the calls",
    "roads": "lines in a spatial file, GraphML, or OpenStreetMap's .pbf, XML or Overpass JSON. "
    "Under the service rules they become a street graph; otherwise they speed up the grid",
    "travel_times": "in place of --roads: a router's times between the points of --write-cells",
    "nodes": "in place of --roads, a street graph's nodes: node, a position, and perhaps access, "
    "which is 0 where no trip may join or leave the streets. It implies --rules service",
    "arcs": "its directed arcs: from_node, to_node, and siren_s, siren_min or speed_kmh; perhaps "
    "also length_m, oneway, and normal_s for the time without a siren",
}

FORMATS = """\
formats:
  A table may be CSV or TSV (plain, gzip, or a zip of one file), a JSON list of
  records, Excel (.xlsx, .xls), Parquet or GeoParquet. A spatial file may be
  GeoJSON, ArcGIS JSON, a shapefile (zipped too), GeoPackage, KML, KMZ,
  FlatGeobuf or a zipped file geodatabase. The format, encoding, separator and
  header row are found from the content. city.gpkg#calls or book.xlsx#2024
  names one layer or sheet.

values:
  A time may be ISO 8601, 01/31/2024 1:45 PM, 31.01.24 13.45, 31 janv. 2024
  13h45, 20240131T1345, 31JAN24:13:45:00, a spreadsheet's serial number or a
  Unix time. One with no zone is local. A position may be latitude and
  longitude, X and Y, POINT (lon lat), (lat, lon), 86.7 W, or degrees and
  minutes. NULL, N/A, SAS's dot and NEMSIS's not-values are blanks.

the roster:
  A row is one or more crews on the same shift. The column start holds 7, 07:30,
  0730, 7:30 pm or noon, and hours holds 12, 8.5 or 8:30. A column end, or one
  column shift as 07:00-19:00, does as well. The rest are optional: count (one
  by default), station (a depot's name or number), days (Mon-Fri, Sat Sun or
  weekends; the day on which the shift starts), kind (one of --kinds) and
  call_sign (several with commas). Crews that do not overlap share a vehicle.

roads:
  A line's class comes from a field named mtfcc, highway, fclass, class or
  road_class, or from one whose values read as classes. Motorways, trunk roads
  and freeways are highways. Primary to tertiary roads, arterials, collectors
  and lines with no class are main roads. For a city's own codes, give
  --road-class-column FUNC --highways 1 2 --main-roads 3 4.

  In a street graph, lines meet at a shared vertex. Except in OpenStreetMap's
  formats and GraphML, they also meet where one ends within 2 m of another, or
  crosses it on the same level. Private ways, paths and driveways are closed
  unless they are tagged for emergencies. No trip begins or ends on a motorway.
  A field of directions is read if its values are plain, as yes, -1, FT or TF
  are; codes such as 0, 1 and 2 need --oneway-column and --oneway-values.

  A street's speed is 0.8 of its limit, or else that of its class in OSRM's car
  profile. A junction takes 1.5 s on its fastest street and 5 s on the others.
  Weekday peaks take 1.14 times as long, and nights 0.9. These are assumptions,
  which recorded responses rescale. Turn restrictions, signals, surfaces and
  barriers are not read.

a router's table:
  It may be the JSON of OSRM, openrouteservice or Valhalla; a matrix with a row
  for each origin; or a row for each trip, with origin, destination and time.
  Labels are cell numbers from 0 or 1. A matrix without labels is in the order
  of --write-cells, and a mirrored one may go unnoticed. The times stand for
  off-peak daytime. A missing route goes by way of other cells.

limits:
  10 million rows; 150 MB of JSON; 8,000 cells, or 2,500 with --travel-times;
  1,000 each of places, hospitals, districts and rows of a roster; 2 million
  street nodes, and 500 million for cells times nodes; 4.5 hours for a drive.
  Above 4,000 cells, peak hours slow all roads alike. The city must lie from
  60 S to 80 N, and not across the 180th meridian."""

REBUILDING = """\
Rebuild the shipped cities from their records, which are not distributed.

The shipped files are the reference. nashville and seattle rebuild to their
fingerprints. The fit of response times is sensitive to the last digits of its
arithmetic, so a fitted city may rebuild with slightly other speeds and scatter.
san-francisco-service, san-francisco-v2 and virginia-beach are known not to
rebuild to theirs. An agent that was trained for one city refuses a rebuild with
another fingerprint."""

DATA_DIR = """\
the files, and the GitHub repositories that held the copies:
  nashville/incidents.csv.gz, calls_2019.csv.gz  StatResp/nfd-dashboard
  nashville/stations.csv  code-for-nashville/nashviva
  nashville/hospitals.csv  ElhamSoleimnani/Spatial-Data-Handling
  nashville/boundary.geojson, roads.geojson  huiwu005/vmac_highcharts
  seattle/crashes_2012_2014.csv.gz  DanielSebring/visualization_software
  seattle/stations.csv, hospitals.csv  GEOG458-W19/final-project
  seattle/boundary.geojson  seattleio/seattle-boundaries-data
  seattle/roads.geojson  Neighborhood-Traffic-Flow/neighborhoodtrafficflow
  san-francisco/calls.csv.gz, unit_responses.csv.gz
      nikitaAD/Fire-Incidents-Analysis-Modeling,
      kmert10/Capital-One-SFPD-Challenge,
      usf-cs360-spring2020/homework4-BettyRain and homework4-jnhamid
  san-francisco/stations.csv  mjgood4/firstrespondersites, niklasdbs/ambusim
  san-francisco/hospitals.csv  niklasdbs/ambusim
  virginia-beach/calls.csv.gz  urbanSpatial/VaBeachEMSData
  virginia-beach/stations.csv  PsyDak-Meng/Inundation_Traffic_Simulation
  virginia-beach/hospitals.csv
      seungleedavidpark/Predicting-EMS-calls-Response-Time-in-Virginia-Beach
  virginia-beach/boundary.geojson  generalpiston/geojson-us-city-boundaries
  london/calls.csv.gz, stations.csv  not recorded
  london/calls_2013.csv.gz, stations_2013.csv  theodi/FNR_Analysis
  jemss/CITY/nodes, arcs, demand, stations and hospitals, each .csv.gz
      uoa-ems-research/JEMSS.jl, at commit fb92cef

their columns:
  The files of calls are extracts of those copies, with a local time, latitude
  and longitude. calls_2019.csv.gz adds type and response_s. San Francisco's
  calls add unit_type, unit_station, en_route, on_scene, transport and
  available. unit_responses.csv.gz has those times and dispatch, with
  call_number, call_type, final_priority, unit_id and unit_type. Virginia
  Beach's calls add priority, dispatch, en_route, on_scene and close. London's
  add first_s, first_station and second_s, and its stations have engines; its
  files of 2013 serve only the test of its closures. JEMSS's files are rewritten
  in the columns of erm build, with the population summed into points about
  200 m apart (100 m in Manhattan)."""
