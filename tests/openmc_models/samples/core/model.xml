<?xml version='1.0' encoding='utf-8'?>
<model>
  <materials>
    <cross_sections>../mgxs.h5</cross_sections>
    <material id="1" name="fuel">
      <density value="1.0" units="macro"/>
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
    <cell id="2" material="void" region="1 -2" universe="1"/>
    <cell id="3" material="2" region="2 -3" universe="1"/>
    <cell id="4" material="3" region="3" universe="1"/>
    <cell id="5" material="2" region="-3" universe="2"/>
    <cell id="6" material="3" region="3" universe="2"/>
    <cell id="7" material="3" universe="3"/>
    <cell id="8" fill="4" universe="5"/>
    <cell id="9" fill="6" region="4 -5 6 -7" universe="7"/>
    <lattice id="4">
      <pitch>1.3 1.3</pitch>
      <outer>3</outer>
      <dimension>5 5</dimension>
      <lower_left>-3.25 -3.25</lower_left>
      <universes>
1 1 1 1 1 
1 2 1 1 3 
1 1 1 1 1 
2 1 1 1 1 
1 1 1 1 1 </universes>
    </lattice>
    <lattice id="6">
      <pitch>6.5 6.5</pitch>
      <outer>3</outer>
      <dimension>3 2</dimension>
      <lower_left>-3.25 0</lower_left>
      <universes>
5 3 3 
5 5 5 </universes>
    </lattice>
    <surface id="1" type="z-cylinder" coeffs="0.0 0.0 0.45"/>
    <surface id="2" type="z-cylinder" coeffs="0.0 0.0 0.47"/>
    <surface id="3" type="z-cylinder" coeffs="0.0 0.0 0.55"/>
    <surface id="4" type="x-plane" boundary="reflective" coeffs="0"/>
    <surface id="5" type="x-plane" boundary="vacuum" coeffs="20"/>
    <surface id="6" type="y-plane" boundary="reflective" coeffs="0"/>
    <surface id="7" type="y-plane" boundary="vacuum" coeffs="17"/>
  </geometry>
  <settings>
    <run_mode>eigenvalue</run_mode>
    <particles>2000</particles>
    <batches>60</batches>
    <inactive>5</inactive>
    <generations_per_batch>10</generations_per_batch>
    <source type="independent" strength="1.0" particle="neutron">
      <space type="box">
        <parameters>0 0 -1 12 6 1</parameters>
      </space>
    </source>
    <energy_mode>multi-group</energy_mode>
  </settings>
  <tallies>
    <mesh id="1">
      <dimension>3 2</dimension>
      <lower_left>0 0</lower_left>
      <upper_right>15 12</upper_right>
    </mesh>
    <filter id="1" type="mesh">
      <bins>1</bins>
    </filter>
    <filter id="2" type="energy">
      <bins>1e-05 500000.0 20000000.0</bins>
    </filter>
    <tally id="1" name="map">
      <filters>1 2</filters>
      <scores>flux nu-fission</scores>
    </tally>
    <tally id="2" name="all">
      <scores>fission</scores>
    </tally>
  </tallies>
</model>
