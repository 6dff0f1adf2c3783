<?xml version='1.0' encoding='UTF-8'?>
<geometry>
  <cell id="1" material="1" region="-1" temperature="394" universe="1"/>
  <cell id="2" material="2" region="1 2 -3 4 -5" universe="1"/>
  <surface id="1" type="z-cylinder" coeffs="0.0 0.0 0.5"/>
  <surface id="2" name="minimum x" type="x-plane" boundary="reflective" coeffs="-0.65"/>
  <surface id="3" name="maximum x" type="x-plane" boundary="reflective" coeffs="0.65"/>
  <surface id="4" name="minimum y" type="y-plane" boundary="reflective" coeffs="-0.65"/>
  <surface id="5" name="maximum y" type="y-plane" boundary="reflective" coeffs="0.65"/>
</geometry>
