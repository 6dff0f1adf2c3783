<?xml version='1.0' encoding='utf-8'?>
<model>
  <materials>
    <cross_sections>../mgxs.h5</cross_sections>
    <material id="1" name="fuel">
      <density value="1.0" units="macro"/>
      <macroscopic name="fuel"/>
    </material>
    <material id="2" name="water">
      <density value="0.5" units="macro"/>
      <macroscopic name="water"/>
    </material>
    <material id="3" name="steel">
      <density value="90.0" units="g/cm3"/>
      <nuclide name="clad" wo="3.0"/>
      <nuclide name="water" wo="1.0"/>
    </material>
    <material id="4" name="slurry">
      <density value="0.8" units="atom/b-cm"/>
      <nuclide name="fuel" ao="1.0"/>
      <nuclide name="water" ao="2.0"/>
    </material>
  </materials>
  <geometry>
    <cell id="1" material="1" region="((-4 3 -6 5 -8 7) | -9) (-1 2)" universe="1"/>
    <cell id="2" material="3" region="-10 11 -12 -1 2" universe="1"/>
    <cell id="3" material="4" region="13 14 -1 2" universe="1"/>
    <cell id="4" material="void" region="-15 -16 -1 2" universe="1"/>
    <cell id="5" material="2" region="(4 | -3 | 6 | -5 | 8 | -7) 9 (10 | -11 | 12) (-13 | -14) (15 | 16) -1 2" universe="1"/>
    <surface id="1" type="sphere" boundary="vacuum" coeffs="0.0 0.0 0.0 12"/>
    <surface id="2" type="z-plane" boundary="reflective" coeffs="0"/>
    <surface id="3" type="x-plane" coeffs="-7"/>
    <surface id="4" type="x-plane" coeffs="-3"/>
    <surface id="5" type="y-plane" coeffs="-2"/>
    <surface id="6" type="y-plane" coeffs="3"/>
    <surface id="7" type="z-plane" coeffs="1"/>
    <surface id="8" type="z-plane" coeffs="4"/>
    <surface id="9" type="sphere" coeffs="-5 3 3 1.5"/>
    <surface id="10" type="x-cone" coeffs="4 0 3 0.3"/>
    <surface id="11" type="x-plane" coeffs="1"/>
    <surface id="12" type="x-plane" coeffs="8"/>
    <surface id="13" type="plane" coeffs="0.2 1 0.5 8"/>
    <surface id="14" type="y-cylinder" coeffs="0 3 1.5"/>
    <surface id="15" type="y-cylinder" coeffs="0 3 1"/>
    <surface id="16" type="y-plane" coeffs="-1"/>
  </geometry>
  <settings>
    <run_mode>fixed source</run_mode>
    <particles>20000</particles>
    <batches>50</batches>
    <source type="independent" strength="0.6" particle="neutron">
      <space type="box">
        <parameters>-2 -1 1 0 1 2</parameters>
      </space>
    </source>
    <source type="independent" strength="0.4" particle="neutron">
      <space type="point">
        <parameters>0 0 3</parameters>
      </space>
      <angle type="monodirectional" reference_uvw="0.6 0.8 0.0"/>
      <energy type="discrete">
        <parameters>1000.0 1000000.0 0.3 0.7</parameters>
      </energy>
    </source>
    <energy_mode>multi-group</energy_mode>
  </settings>
  <tallies>
    <filter id="1" type="material">
      <bins>1 2 3 4</bins>
    </filter>
    <filter id="2" type="energy">
      <bins>0.0 20000000.0</bins>
    </filter>
    <tally id="1" name="taken">
      <filters>1 2</filters>
      <scores>absorption</scores>
    </tally>
  </tallies>
</model>
