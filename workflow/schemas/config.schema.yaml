$schema: https://json-schema.org/draft/2020-12/schema
description: The workflow's settings. The names of methods, metrics, masks and faults come from the package.
type: object
additionalProperties: false
required: [scenes, methods, seeds, experiments, catalogue]
properties:
  scenes: {$ref: "#/$defs/scenes"}
  require_all_scenes:
    description: Whether a scene that cannot be had stops the run.
    type: boolean
    default: false
  methods: {$ref: "#/$defs/methods"}
  require_all_methods:
    description: Whether a method that fails makes the run's exit status 1, once all else is done.
    type: boolean
    default: false
  seeds: {$ref: "#/$defs/seeds"}
  metrics: {$ref: "#/$defs/metrics", default: [psnr, time]}
  average: {$ref: "#/$defs/average", default: false}
  compare_with: {$ref: "#/$defs/compare_with"}
  scaling:
    description: Whether a scene is scaled to [0, 1] as a whole, or each band on its own.
    enum: [cube, band]
    default: cube
  input_format: {$ref: "#/$defs/format", description: Of the exported inputs., default: mat}
  experiments:
    description: One table each.
    type: array
    minItems: 1
    items:
      type: object
      additionalProperties: false
      required: [name, rates]
      properties:
        name: {$ref: "#/$defs/name", description: The table's file name.}
        title: {description: Its heading on the results page., type: string, minLength: 1}
        mask: {$ref: "#/$defs/mask", description: The kind of damage., default: random}
        faults:
          description: Faults to add, of which no method is told.
          type: array
          default: []
          uniqueItems: true
          items: {$ref: "#/$defs/fault"}
        rates:
          description: Shares of the voxels to keep, as 0.05 or 5%.
          type: array
          minItems: 1
          uniqueItems: true
          items: {type: number, exclusiveMinimum: 0, maximum: 1}
        noise:
          description: The noise's standard deviation, or several.
          type: array
          minItems: 1
          uniqueItems: true
          default: [0]
          items: {type: number, minimum: 0}
        band: {description: The band that figures show., type: integer, minimum: 1, default: 33}
        colour_bands:
          description: The bands that are red, green and blue in false colour, counted from 1.
          type: array
          minItems: 3
          maxItems: 3
          items: {type: integer, minimum: 1}
        pixel:
          description: The row and column whose spectra are shown and zoomed in on, counted from 0.
          type: array
          minItems: 2
          maxItems: 2
          items: {type: integer, minimum: 0}
        scenes: {$ref: "#/$defs/scenes"}
        methods: {$ref: "#/$defs/methods"}
        seeds: {$ref: "#/$defs/seeds"}
        metrics: {$ref: "#/$defs/metrics"}
        average: {$ref: "#/$defs/average"}
        compare_with: {$ref: "#/$defs/compare_with"}
        apg: {$ref: "#/$defs/apg"}
        ldmm: {$ref: "#/$defs/ldmm"}
        patchgmm: {$ref: "#/$defs/patchgmm"}
  crop: {$ref: "#/$defs/crop", default: {}}
  apg: {$ref: "#/$defs/apg"}
  ldmm: {$ref: "#/$defs/ldmm", default: {}}
  patchgmm: {$ref: "#/$defs/patchgmm"}
  output_folder:
    description: Where the results go. Its name may hold no braces.
    type: string
    pattern: '^[^{}]*[^{}\s][^{}]*$'
    default: results
  download:
    description: How mirrors are tried.
    type: object
    additionalProperties: false
    default: {}
    properties:
      timeout: {description: Seconds of silence., type: number, exclusiveMinimum: 0, default: 30}
      retries: {description: Further tries of a mirror., type: integer, minimum: 0, default: 1}
  catalogue:
    description: Every known scene, by name.
    type: object
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        builtin: {description: A scene that needs no file., enum: [indian_pines]}
        file: {description: Where the cube is or will be., type: string, minLength: 1}
        label: {description: The name in tables and figures., type: string}
        full_name: {description: The name on the results page., type: string}
        homepage: {description: Where to get the file by hand., type: string, pattern: "^https?://"}
        variable: {$ref: "#/$defs/variable"}
        band_axis: {$ref: "#/$defs/band_axis"}
        nodata: {$ref: "#/$defs/nodata"}
        drop_bands:
          description: Bands to leave out, counted from 1, as in 1-6, 97.
          type: [string, integer]
          pattern: '^\s*\d+(\s*-\s*\d+)?(\s*,\s*\d+(\s*-\s*\d+)?)*\s*$'
        crop: {$ref: "#/$defs/crop"}
        checksum:
          description: Either sha256:… or git-sha1:…
          type: string
          pattern: "^(sha256:[0-9a-fA-F]{64}|git-sha1:[0-9a-fA-F]{40})$"
        mirrors:
          description: URLs to try in turn.
          type: array
          items: {type: string, pattern: "^https?://"}
      dependentRequired: {mirrors: [checksum, file]}
  cubes:
    description: Damaged cubes to restore; the keys match the options of `ldmm restore`.
    type: array
    default: []
    items:
      type: object
      additionalProperties: false
      required: [input]
      properties:
        input:
          description: The damaged cube, a glob of several, or a list with one to a date.
          type: [string, array]
          minLength: 1
          minItems: 1
          items: {type: string, minLength: 1}
        output:
          description: A file name in the output folder's cubes/, of letters, digits and _ . - or * for the input's.
          type: string
          pattern: '^[A-Za-z0-9*][\w.*-]*\.\w+$'
        method: {$ref: "#/$defs/method"}
        denoise: {type: boolean}
        seed: {type: integer, minimum: 0}
        fill_bands: {type: boolean}
        fill_border: {type: boolean}
        find_faults:
          description: Whether to look for faults, or a list of the kinds to look for.
          type: [boolean, array]
          items: {type: string}
        assume:
          description: Kinds of fault that go even where the scene could look like them.
          type: array
          items: {type: string}
        repair: {description: Whether to mend the faults and keep the noise., type: boolean}
        noise: {$ref: "#/$defs/declared", description: The noise's standard deviation.}
        variance: {$ref: "#/$defs/declared", description: The noise's variance.}
        dark: {description: A file with the dark reference., type: string, minLength: 1}
        white: {description: A file with the white reference., type: string, minLength: 1}
        guide: {description: A file with a complete image on the same grid., type: string, minLength: 1}
        fast: {type: boolean}
        variable: {$ref: "#/$defs/variable"}
        band_axis: {$ref: "#/$defs/band_axis"}
        nodata: {$ref: "#/$defs/nodata"}
        mask: {description: A file that is zero where voxels are missing., type: string}
        dtype: {description: The output's type., type: string}
        std: {description: Whether to write error bars too., type: boolean}
        flagged: {description: Whether to write a mask of the faults too., type: boolean}
        report: {description: Whether to write the HTML report too., type: boolean}
        components: {description: Whether to write the components too., type: boolean}
  tile_jobs:
    description: The size of each job that restores cubes.
    type: object
    additionalProperties: false
    default: {}
    properties:
      threads: {type: integer, minimum: 1, default: 2}
      max_memory: {description: Such as 2G., type: string, default: 2G}
      tiles_per_job: {type: integer, minimum: 1, default: 64}
$defs:
  scenes:
    description: The scenes to run, from the catalogue.
    type: array
    minItems: 1
    uniqueItems: true
    items: {$ref: "#/$defs/name"}
  methods:
    description: The methods to run.
    type: array
    minItems: 1
    uniqueItems: true
    items:
      if: {type: object}
      then: {$ref: "#/$defs/custom_method"}
      else: {$ref: "#/$defs/builtin", description: Or give your own as module:function.}
  seeds:
    description: Seeds of the damage and of the methods.
    type: array
    minItems: 1
    uniqueItems: true
    items: {type: integer, minimum: 0}
  metrics:
    description: What the tables show.
    type: array
    minItems: 1
    uniqueItems: true
    items: {$ref: "#/$defs/metric"}
  average: {description: Whether tables have a row for the mean of the scenes., type: boolean}
  compare_with: {description: The name or label of the method to subtract., type: string}
  format: {description: The kind of file., enum: [mat, npz]}
  name:
    description: A name of the letters A to Z, digits, _ and -. A scene's `label` may be any text.
    type: string
    pattern: "^[A-Za-z0-9][A-Za-z0-9_-]*$"
  apg:
    description: Settings of APG, which is also the start of both LDMMs.
    type: object
    additionalProperties: false
    properties:
      truncate: {description: Whether the rank is capped., type: boolean}
  ldmm:
    description: Settings of LDMM1 and LDMM2.
    type: object
    additionalProperties: false
    properties:
      neighbours: {description: Neighbours of each patch., type: integer, minimum: 2}
      iterations: {description: Manifold updates., type: integer, minimum: 1}
      position: {description: The weight of a patch's place in the scene., type: number, minimum: 0}
      fidelity:
        description: Each method's λ for noisy samples.
        type: object
        propertyNames: {enum: [ldmm1, ldmm2]}
        additionalProperties: {type: number, exclusiveMinimum: 0}
  patchgmm:
    description: The default method's settings.
    type: object
    additionalProperties: false
    properties:
      fast: {description: Whether to trade a little accuracy for speed., type: boolean}
  custom_method:
    description: A method with settings, or one of your own. The text module:function alone will do.
    type: object
    additionalProperties: false
    properties:
      method: {$ref: "#/$defs/builtin"}
      function:
        description: Write it as module:function, with dots for folders and no .py.
        type: string
        pattern: '^[A-Za-z_]\w*(\.[A-Za-z_]\w*)*(?<!\.py):[A-Za-z_]\w*$'
      command:
        description: A program and its arguments, as a list of words.
        type: array
        minItems: 1
        items: {type: [string, number, boolean], pattern: '^[^\x00]*$'}
      results: {description: "The files to score, as in made/{case}.mat.", type: string, minLength: 1}
      label: {description: The name in tables and figures., type: string, minLength: 1}
      options: {description: Keyword arguments or placeholders' values., type: object}
      sweep:
        description: "Options with the values to try, as in {neighbours: [10, 20]}."
        type: object
        propertyNames: {pattern: '^[A-Za-z_][A-Za-z0-9_]*$'}
        additionalProperties: {type: array, minItems: 1, uniqueItems: true}
      timeout: {description: Seconds for each run., type: number, exclusiveMinimum: 0, maximum: 1000000}
      conda: {description: "An environment's name, folder or YAML file.", type: string, minLength: 1}
      format: {$ref: "#/$defs/format", description: Of a command's input and output.}
      files:
        description: Further files and folders whose change makes a command run again.
        type: array
        items: {type: string, minLength: 1}
  declared:
    description: A number, a list with one to a band, or a file.
    type: [number, array, string]
    exclusiveMinimum: 0
    minLength: 1
    items: {type: [number, string]}
  variable: {description: The array to read., type: string}
  band_axis: {description: The axis of the bands., type: integer, minimum: 0, maximum: 7}
  nodata: {description: A stored value that means missing., type: number}
  crop:
    description: The part of a scene to use.
    type: object
    additionalProperties: false
    properties:
      size:
        description: Rows and columns.
        type: array
        minItems: 2
        maxItems: 2
        items: {type: integer, minimum: 1}
      origin:
        description: Either centre or [row, column].
        type: [string, array]
        pattern: "^cent(re|er)$"
        minItems: 2
        maxItems: 2
        items: {type: integer, minimum: 0}
