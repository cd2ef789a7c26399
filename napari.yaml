name: napari-smre
display_name: SMRE deconvolution
categories: [Image Processing]
contributions:
  commands:
    - id: napari-smre.deconvolve
      title: Deconvolve
      python_name: napari_smre.widgets.deconvolve:DeconvolveWidget
    - id: napari-smre.inspect
      title: Inspect
      python_name: napari_smre.widgets.inspect:InspectWidget
    - id: napari-smre.read
      title: Open a microscope's file
      python_name: napari_smre.io.napari_reader:get_reader
    - id: napari-smre.sted_sample
      title: Open the simulated STED recording
      python_name: napari_smre.io.samples:sted_layers
    - id: napari-smre.confocal_sample
      title: Open the simulated confocal recording
      python_name: napari_smre.io.samples:confocal_layers
    - id: napari-smre.widefield_sample
      title: Open the simulated widefield stack
      python_name: napari_smre.io.samples:widefield_layers
  widgets:
    - command: napari-smre.deconvolve
      display_name: Deconvolve
    - command: napari-smre.inspect
      display_name: Inspect
  # No *.tif: napari reads those itself, and would then ask which reader to use.
  readers:
    - command: napari-smre.read
      filename_patterns:
        ["*.czi", "*.lif", "*.nd2", "*.msr", "*.obf", "*.dv", "*.r3d", "*.oib", "*.oif", "*.ims",
         "*.ics", "*.ptu"]
      accepts_directories: false
  sample_data:
    - key: sted
      command: napari-smre.sted_sample
      display_name: Microtubules, STED (simulated)
    - key: confocal
      command: napari-smre.confocal_sample
      display_name: Microtubules, confocal (simulated)
    - key: widefield
      command: napari-smre.widefield_sample
      display_name: Cell, widefield stack (simulated)
  menus:
    napari/layers/filter:
      - command: napari-smre.deconvolve
