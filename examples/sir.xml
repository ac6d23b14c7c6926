<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="sir" name="An outbreak in a town of 10,000">
    <listOfCompartments>
      <compartment id="town" size="1"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="susceptible" compartment="town" initialConcentration="9990"/>
      <species id="I" name="infectious" compartment="town" initialConcentration="10"/>
      <species id="R" name="recovered" compartment="town" initialConcentration="0"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" name="contacts a day" value="0.4"/>
      <parameter id="gamma" name="recoveries a day" value="0.125"/>
      <parameter id="N" name="population" value="10000"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="infection" reversible="false">
        <listOfReactants><speciesReference species="S"/></listOfReactants>
        <listOfProducts><speciesReference species="I"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><divide/>
              <apply><times/><ci>town</ci><ci>beta</ci><ci>S</ci><ci>I</ci></apply>
              <ci>N</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recovery" reversible="false">
        <listOfReactants><speciesReference species="I"/></listOfReactants>
        <listOfProducts><speciesReference species="R"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>town</ci><ci>gamma</ci><ci>I</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
