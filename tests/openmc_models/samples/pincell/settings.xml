<?xml version='1.0' encoding='UTF-8'?>
<settings>
  <run_mode>eigenvalue</run_mode>
  <particles>2000</particles>
  <batches>60</batches>
  <inactive>5</inactive>
  <generations_per_batch>10</generations_per_batch>
  <source type="independent" strength="1.0" particle="neutron">
    <space type="point">
      <parameters>0.0 0.0 0.0</parameters>
    </space>
  </source>
  <energy_mode>multi-group</energy_mode>
  <temperature_default>294</temperature_default>
  <temperature_method>interpolation</temperature_method>
</settings>
