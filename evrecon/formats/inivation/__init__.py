"""iniVation's files: AEDAT 1 to 4, as jAER, cAER and DV write them."""
