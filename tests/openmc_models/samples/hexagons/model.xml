<?xml version='1.0' encoding='utf-8'?>
<model>
  <materials>
    <cross_sections>../mgxs.h5</cross_sections>
    <material id="1" name="fuel">
      <density value="1.5" units="macro"/>
      <macroscopic name="fuel"/>
    </material>
    <material id="2" name="clad">
      <density value="1.0" units="macro"/>
      <macroscopic name="clad"/>
    </material>
    <material id="3" name="water">
      <density value="1.0" units="macro"/>
      <macroscopic name="water"/>
    </material>
  </materials>
  <geometry>
    <cell id="1" material="1" region="-1" universe="1"/>
    <cell id="2" material="3" region="1" universe="1"/>
    <cell id="3" material="1" region="-2" universe="2"/>
    <cell id="4" material="3" region="2" universe="2"/>
    <cell id="5" material="2" universe="3"/>
    <cell id="6" material="3" universe="4"/>
    <cell id="7" fill="5" region="-3 4 -5 6" translation="1.0 -0.5 4.0" rotation="10 -15 20" universe="7"/>
    <cell id="8" fill="6" region="-3 4 -5 -6" universe="7"/>
    <hex_lattice id="5" n_rings="3">
      <pitch>3.0</pitch>
      <outer>4</outer>
      <center>0.5 0</center>
      <universes>
  1
 1 1
1 2 3
 1 1
4 1 1
 1 1
1 3 1
 1 1
  1</universes>
    </hex_lattice>
    <hex_lattice id="6" n_rings="3" orientation="x" n_axial="2">
      <pitch>3.2 4.0</pitch>
      <outer>4</outer>
      <center>0 0 -5</center>
      <universes>
  1 4 1
 1 1 1 1
1 3 1 2 1
 1 1 1 1
  1 1 3
  1 3 1
 1 1 2 1
1 1 1 1 1
 1 3 1 1
  1 1 4</universes>
    </hex_lattice>
    <surface id="1" type="z-cylinder" coeffs="0.0 0.0 1.2"/>
    <surface id="2" type="sphere" coeffs="0.6 0.0 0.0 1.7"/>
    <surface id="3" type="z-cylinder" boundary="vacuum" coeffs="0 0 11"/>
    <surface id="4" type="z-plane" boundary="vacuum" coeffs="-10"/>
    <surface id="5" type="z-plane" boundary="vacuum" coeffs="10"/>
    <surface id="6" type="z-plane" coeffs="0"/>
  </geometry>
  <settings>
    <run_mode>eigenvalue</run_mode>
    <particles>2000</particles>
    <batches>60</batches>
    <inactive>5</inactive>
    <generations_per_batch>10</generations_per_batch>
    <source type="independent" strength="1.0" particle="neutron">
      <space type="box">
        <parameters>-5 -5 -5 5 5 5</parameters>
      </space>
      <constraints>
        <fissionable>true</fissionable>
      </constraints>
    </source>
    <energy_mode>multi-group</energy_mode>
  </settings>
  <tallies>
    <mesh id="1">
      <dimension>2 2 2</dimension>
      <lower_left>-12 -12 -12</lower_left>
      <upper_right>12 12 12</upper_right>
    </mesh>
    <filter id="1" type="mesh">
      <bins>1</bins>
    </filter>
    <tally id="1" name="map">
      <filters>1</filters>
      <scores>flux fission</scores>
    </tally>
  </tallies>
</model>
