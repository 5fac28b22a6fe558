"""Crime in 49 neighbourhoods of Columbus, Ohio (Anselin 1988), as a spatial lag model."""

import jspatial as jsp

data, w = jsp.load_example("columbus")
result = jsp.fit("CRIME ~ INC + HOVAL", data, w, unit="POLYID", model="sar")
print(result.summary(), end="\n\n")
