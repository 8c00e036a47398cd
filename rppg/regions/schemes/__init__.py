"""The ways of dividing skin into regions. `rppg.regions.scheme` defines their contract."""
