# Records what a deck computes, as a list of steps, and which of them it reports. `driver.rb` loads it.
#
# The DRC engine passes each operation on to KLayout's geometry through a few methods. There, aliases and
# operators have one name, options have their places, and lengths are in database units.

module OptiClear
  module Trace
    SETTINGS = ORDER["trace"]
    STEPS, OUTPUTS, FILES, VARIABLES = [], [], [], {}
    ANSWER.update("steps" => STEPS, "outputs" => OUTPUTS, "files" => FILES, "environment" => VARIABLES)
    GEOMETRY = [RBA::Region, RBA::Edges, RBA::EdgePairs, RBA::Texts]
    IN_PLACE = /\A(size|merge|snap|move|transform|insert|select_.*)\z/
    JOINS = %w[| + ^ or xor join insert]
    NEEDS_BOTH = /\A(&|and|(select_)?(interacting|overlapping|inside|covering)|.*_check)\z/
    PRETENCES = 500 # at one place in the deck, so that a loop until a layer is empty does end
    @asked = Hash.new(0)

    class << self
      def geometry?(value)
        GEOMETRY.any? { |kind| value.is_a?(kind) }
      end

      def step_of(data)
        data.instance_variable_get(:@traced)
      end

      def encoded(value)
        case value
        when DRC::DRCLayer then encoded(value.data)
        when *GEOMETRY then { "step" => step_of(value) || step(value.is_empty? ? "empty" : "unknown", []) }
        when Numeric, true, false, nil then value
        when Hash then value.key?("step") ? value : nil
        else OptiClear.text(value)
        end
      end

      # A step is live if it could hold shapes, on a layout with the layers that the user's has.
      def step(name, args, live = nil)
        args = args.map { |each| encoded(each) }
        lives = args.grep(Hash).map { |each| STEPS[each["step"]]["live"] }
        live = JOINS.include?(name) ? lives.any? : name =~ NEEDS_BOTH ? lives.all? : lives[0] if live.nil?
        STEPS << { "name" => name, "args" => args, "live" => live || name == "unknown" }
        STEPS.size - 1
      end

      def mark(data, step)
        data.instance_variable_set(:@traced, step)
        data
      end

      def record(subject, name, args)
        return yield unless geometry?(subject)
        name, args = name.to_s, [subject, *args].map { |each| encoded(each) }
        result = yield
        if result.is_a?(Array)
          result.each_with_index { |each, index| mark(each, step("#{name}.#{index}", args)) if geometry?(each) }
        elsif geometry?(result)
          mark(result, step(name, args))
          mark(subject, step_of(result)) if name =~ IN_PLACE
        end
        result
      end

      def label(info)
        "#{info.layer}/#{info.datatype}"
      end

      def present?(label)
        !SETTINGS["layers"] || SETTINGS["layers"].include?(label)
      end

      # The stand-in layout gets each layer that the deck names, with a square on it if the user's has shapes.
      def provide(source, args)
        args = args.select { |each| [Integer, String, RBA::LayerInfo].any? { |kind| each.is_a?(kind) } }
        infos = args[0].is_a?(Integer) ? [RBA::LayerInfo.new(args[0], args[1] || 0)] : args
        infos.each do |info|
          next ANSWER["asks"] = true if info.is_a?(String) && info !~ %r{\A\s*\d+(/\d+)?\s*\z}
          info = RBA::LayerInfo.from_string(info) if info.is_a?(String)
          next if info.is_named? || source.layout.find_layer(info)
          shapes = source.cell_obj.shapes(source.layout.layer(info))
          shapes.insert(source.cell_obj.bbox) if SETTINGS["stand_in"] && present?(label(info))
        end
      end

      # Decks skip the checks of an empty layer, and report only what is not empty. Nil means the truth.
      def live?(layer)
        ANSWER["asks"] = true
        return nil if !SETTINGS["pretend"] || (@asked[caller] += 1) > PRETENCES
        STEPS[encoded(layer)["step"]]["live"]
      end

      # An expression of `drc(...)`, as the steps that the plain methods would take.
      def compound(node, primary, engine)
        of = ->(each) { each.is_a?(DRC::DRCOpNode) ? { "step" => compound(each, primary, engine) } : each }
        below = node.respond_to?(:lt) && !node.gt && !node.ge && (node.lt || node.le)
        if step_of(node) then step_of(node)
        elsif node.description == "primary" then encoded(primary)["step"]
        elsif node.is_a?(DRC::DRCOpNodeCheck) && below
          value = engine._make_value(below) + (node.lt ? 0 : 1)
          return step("isolated_check", [primary, value, *node.args]) if node.other&.description == "foreign"
          step("#{node.check}_check", [primary, *[node.other].compact.map(&of), value, *node.args])
        elsif node.is_a?(DRC::DRCOpNodeAreaFilter) && below && !node.sum
          step("with_area", [of[node.input], 0, engine._make_area_value(below) + (node.lt ? 0 : 1), node.inverse])
        elsif node.is_a?(DRC::DRCOpNodeJoin) then step("+", node.children.map(&of))
        elsif node.is_a?(DRC::DRCOpNodeBool) then step(node.op.to_s, node.children.map(&of))
        elsif node.is_a?(DRC::DRCOpNodeFilter) then step(node.description, [of[node.input], *node.args])
        elsif node.respond_to?(:input) then step("filter", [of[node.input]])
        else step("unknown", [primary])
        end
      end

      def read(path)
        FILES << OptiClear.text(File.expand_path(path)) if path.is_a?(String) || path.is_a?(Pathname)
      end
    end

    module Engine
      { _cmd: 0, _vcmd: 0, _rcmd: 0, _tcmd: 2, _tcmd_a2: 3 }.each do |method, name_at|
        define_method(method) do |subject, *args|
          Trace.record(subject, args[name_at], args.drop(name_at + 1)) { super(subject, *args) }
        end
      end

      def _input(layout, cell, indexes, selection, box, *)
        data = super
        infos = indexes.map { |index| layout.get_info(index) }
        labels = infos.select { |info| info.layer >= 0 }.map { |info| Trace.label(info) }
        live = labels.any? { |each| Trace.present?(each) }
        step = Trace.step(data.is_a?(RBA::Texts) ? "texts" : "input", labels, live)
        step = Trace.step("filter", [{ "step" => step }]) if box || !selection.empty?
        Trace.mark(data, step)
      end

      def _reported(data, name = nil, description = nil, *)
        ANSWER["dbu"] = @dbu
        OUTPUTS << {
          "name" => OptiClear.text(name.is_a?(Array) ? name.join(".") : name),
          "description" => OptiClear.text(description),
          "step" => Trace.encoded(data)["step"],
          "place" => OptiClear.place(caller)
        }
      end

      %i[secondary _make_node].each do |method|
        define_method(method) do |layer|
          layer.is_a?(DRC::DRCLayer) ? Trace.mark(super(layer), Trace.encoded(layer)["step"]) : super(layer)
        end
      end
    end

    module Source
      %i[input polygons edges labels].each do |method|
        define_method(method) do |*args|
          Trace.provide(self, args)
          super(*args)
        end
      end

      def extent(*args)
        super.tap { |layer| Trace.mark(layer.data, Trace.step(args.compact.empty? ? "extent" : "unknown", [], true)) }
      end

      %i[layers layout].each do |method|
        define_method(method) do
          engine = method == :layout ? [":/"] : [] # the engine's own `layers` asks for the deck
          ANSWER["asks"] = true unless caller(1, 1)[0].start_with?(FOLDER, *engine)
          super()
        end
      end
    end

    module Layer
      # These work on the geometry themselves.
      %i[
        dup select collect collect_to_region collect_to_edges collect_to_edge_pairs
        with_density without_density select_props remove_props map_props
      ].each do |method|
        define_method(method) do |*args, &block|
          super(*args, &block).tap { |layer| Trace.mark(layer.data, Trace.step(method.to_s, [self])) }
        end
      end

      def insert(*)
        super.tap { Trace.mark(data, Trace.step("unknown", [self])) }
      end

      def drc(expression, *)
        super.tap { |layer| Trace.mark(layer.data, Trace.compound(expression, self, @engine)) }
      end

      def is_empty?
        (live = Trace.live?(self)).nil? ? super : !live
      end

      %i[count hier_count].each do |method|
        define_method(method) { Trace.live?(self) ? [super(), 1].max : super() }
      end

      def data
        ANSWER["asks"] = true unless caller(1, 1)[0].start_with?(":/", "(eval", FOLDER)
        super
      end
    end

    # What else the deck reads, so that a change to it is noticed.
    module Executable
      def initialize(macro, *)
        super
        lines = 1..macro.text.b.count("\n") + 1
        lines.map { |line| RBA::Macro.real_path(macro.path, line) }.uniq.each { |path| Trace.read(path) }
      end

      def execute
        known = $LOADED_FEATURES.dup
        super
      ensure
        ($LOADED_FEATURES - known).each { |path| Trace.read(path) }
      end
    end

    def self.watch(owner, methods, &note)
      owner.prepend(Module.new do
        methods.each do |method|
          define_method(method) do |*args, &block|
            note.call(args[0])
            super(*args, &block)
          end
          ruby2_keywords(method) if respond_to?(:ruby2_keywords, true)
        end
      end)
    end

    environment = ENV.to_h
    watch(IO.singleton_class, %i[read binread readlines foreach open]) { |path| read(path) }
    watch(File.singleton_class, %i[open exist? file?]) { |path| read(path) }
    watch(DRC::DRCEngine, %i[load open]) { |path| read(path) }
    watch(ENV.singleton_class, %i[[] fetch key? has_key? include?]) { |name| VARIABLES[name] = environment[name] }
    DRC::DRCEngine.prepend(Engine)
    DRC::DRCSource.prepend(Source)
    DRC::DRCLayer.prepend(Layer)
    DRC::DRCExecutable.prepend(Executable)
  end
end
