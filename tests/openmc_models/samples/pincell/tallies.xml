<?xml version='1.0' encoding='UTF-8'?>
<tallies>
  <mesh id="1">
    <dimension>2 1 1</dimension>
    <lower_left>-0.65 -0.65 -1e+50</lower_left>
    <upper_right>0.65 0.65 1e+50</upper_right>
  </mesh>
  <filter id="1" type="mesh">
    <bins>1</bins>
  </filter>
  <tally id="1" name="halves">
    <filters>1</filters>
    <scores>fission</scores>
  </tally>
</tallies>
