name: napari-csrecover
display_name: csrecover
contributions:
  commands:
    - id: napari-csrecover.panel
      title: Restore an image
      python_name: napari_csrecover.panel:RestorePanel
  widgets:
    - command: napari-csrecover.panel
      display_name: Restore
