name: abba-ct
display_name: abba-ct
categories: [Image Processing]
contributions:
  commands:
    - id: abba-ct.panel
      title: Reconstruct a CT scan
      python_name: abba._viewer.panel:Panel
    - id: abba-ct.read
      title: Open a CT scan, or an image that abba wrote
      python_name: abba._viewer.reader:reader_for
  widgets:
    - command: abba-ct.panel
      display_name: Reconstruct
  readers:
    - command: abba-ct.read
      accepts_directories: true
      filename_patterns:
        ["*.h5", "*.hdf", "*.hdf5", "*.nx", "*.nxs", "*.mat", "*.npy", "*.npz", "*.tif", "*.tiff",
         "*.mrc", "*.mrcs", "*.st", "*.ali", "*.fits", "*.fit", "*.fts", "*.edf", "*.dcm",
         "*.txrm", "*.xtekct", "*.pca", "*.log", "*.raw", "*.vgi", "*.zarr"]
