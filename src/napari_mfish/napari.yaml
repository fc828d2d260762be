name: napari-mfish
display_name: napari-mfish # napari titles a dock by either name; were they to differ, it would open twice
contributions:
  commands:
    - id: napari-mfish.workbench
      title: Decode a field, step by step
      python_name: napari_mfish._gui.workbench.dock:Workbench
    - id: napari-mfish.experiment
      title: Decode a whole experiment
      python_name: napari_mfish._gui.experiment.dock:ExperimentDock
    - id: napari-mfish.designer
      title: Design a codebook
      python_name: napari_mfish._gui.designer.dock:DesignerDock
    - id: napari-mfish.read_experiment
      title: Open a multiplexed FISH experiment
      python_name: napari_mfish._gui.readers:experiment_reader
    - id: napari-mfish.read_result
      title: Open a result folder
      python_name: napari_mfish._gui.readers:result_reader
    - id: napari-mfish.sample
      title: Open the simulated MERFISH sample
      python_name: napari_mfish._gui.readers:sample_layers
  widgets:
    - command: napari-mfish.workbench
      display_name: Workbench
    - command: napari-mfish.experiment
      display_name: Whole experiment
    - command: napari-mfish.designer
      display_name: Codebook designer
  readers:
    - command: napari-mfish.read_experiment
      filename_patterns: ["*.json", "*.dax", "*.nd2", "*.czi", "*.lif"]
      accepts_directories: true
    - command: napari-mfish.read_result
      filename_patterns: ["*.json"]
      accepts_directories: true
  sample_data:
    - command: napari-mfish.sample
      key: merfish
      display_name: Simulated MERFISH
