slicerMacroBuildScriptedModule(
  NAME InfantDBM
  SCRIPTS
    InfantDBM.py
    InfantDBMLib/__init__.py
    InfantDBMLib/growth_nodes.py
    InfantDBMLib/logic.py
    InfantDBMLib/pair_section.py
    InfantDBMLib/sample.py
  RESOURCES
    Resources/Icons/InfantDBM.png
    Resources/UI/InfantDBM.ui
  WITH_GENERIC_TESTS
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT InfantDBM.py)
endif()
