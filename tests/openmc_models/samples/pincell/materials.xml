<?xml version='1.0' encoding='utf-8'?>
<materials>
  <cross_sections>../mgxs.h5</cross_sections>
  <material id="1" name="hot_fuel">
    <density value="1.0" units="macro"/>
    <macroscopic name="hot_fuel"/>
  </material>
  <material id="2" name="water">
    <density value="1.0" units="macro"/>
    <macroscopic name="water"/>
  </material>
</materials>
