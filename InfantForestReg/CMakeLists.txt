slicerMacroBuildScriptedModule(
  NAME InfantForestReg
  SCRIPTS
    InfantForestReg.py
    InfantForestRegLib/__init__.py
    InfantForestRegLib/forest_nodes.py
    InfantForestRegLib/loading.py
    InfantForestRegLib/logic.py
    InfantForestRegLib/model.py
    InfantForestRegLib/train_section.py
    InfantForestRegLib/views.py
    InfantForestRegLib/widget.py
  RESOURCES
    Resources/Icons/InfantForestReg.png
    Resources/UI/InfantForestReg.ui
    Resources/UI/InfantForestRegRegister.ui
    Resources/UI/InfantForestRegTrain.ui
  WITH_GENERIC_TESTS
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT InfantForestReg.py)
endif()
