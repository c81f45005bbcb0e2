# Runs a foundry's deck inside the KLayout application, on our layout and into our report file.
#
# A deck counts on the main window for its input and its report, or names files of its own. So the engine
# gets both before the deck's first line, and ignores the deck's own. `application.py` starts this script.
# It answers in a file, since a Windows application has no console to count on.

require "json"

module OptiClear
  ORDER = JSON.parse(File.binread(ENV["OPTICLEAR_ORDER"]).force_encoding("UTF-8"))
  ANSWER = {}
  FOLDER = File.dirname(__FILE__)

  def self.text(value)
    value.to_s.dup.force_encoding("UTF-8").scrub
  end

  # The innermost of some stack frames that belongs to the deck, as "file:line".
  def self.place(frames)
    (frames || []).each do |frame|
      path, line = text(frame).match(/\A(.*?):(\d+)(?::|\z)/m)&.captures
      next if !path || path == "-e" || path.start_with?(":/", "(eval", "<internal", FOLDER, *$LOAD_PATH.map(&:to_s))
      path, line = RBA::Macro.real_path(path, line.to_i), RBA::Macro.real_line(path, line.to_i)
      return "#{File.basename(text(path))}:#{line}"
    end
    nil
  end

  def self.answer(more)
    File.binwrite(ORDER["answer"], JSON.generate(ANSWER.merge(more), allow_nan: true))
  end

  # Decks take `$input` for a path or for a layout, so it is both.
  def self.introduce(source)
    layout, cell = source.layout, source.cell_obj
    path = ORDER["layout"].dup
    path.define_singleton_method(:top_cell) { cell }
    path.define_singleton_method(:method_missing) do |name, *args, &block|
      layout.respond_to?(name) ? layout.send(name, *args, &block) : super(name, *args, &block)
    end
    $input = path
    $in_gds ||= path
    $gdsfile ||= path
    $top_cell ||= cell.name
    $topcell ||= cell.name
    $report ||= ORDER["report"]
    $report_file ||= ORDER["report"]
    $resultsfile ||= ORDER["report"]
  end

  module Engine
    def _start(*)
      super
      OptiClear.introduce(source(ORDER["layout"], ORDER["cell"]))
      @own_report = report("deck", ORDER["report"])
      @own_reports = 0
    end

    def source(*args)
      @own_reports ? super() : super
    end

    def report(*args)
      @to_layout = false
      @own_reports ? @own_report : super
    end

    def new_report(title, *)
      super(title, ORDER["report"] + (@own_reports += 1).to_s)
    end

    # What a deck draws into a layout is no marker, and is not wanted.
    def target(*)
      @to_layout = true
      nil
    end

    def _output(data, *args)
      channels, words = args.partition { |each| each.equal?(@own_report) || each.respond_to?(:rdb) }
      return data if channels.empty? ? @to_layout : channels.all? { |each| each.respond_to?(:rdb) && !each.rdb }
      _reported(data, *words)
      super(data, *words, *channels.select { |each| each.respond_to?(:rdb) })
    end

    def _reported(*) end
  end

  module Executable
    def execute
      super
    rescue SystemExit => request
      ANSWER["exit"] = request.status
      OptiClear.failed(request) unless request.message == "exit"
    rescue Exception => error
      OptiClear.failed(error)
    end
  end

  def self.failed(error)
    message = text(error.message)
    frames = error.backtrace
    if error.is_a?(SyntaxError) && (start = message.match(/\A(.*?:\d+): */))
      frames, message = [start[1]], start.post_match
    end
    ANSWER["error"] ||= message
    ANSWER["place"] ||= place(frames)
    nil
  end

  def self.run
    macro = RBA::Macro.new(ORDER["deck"])
    unless macro.dsl_interpreter.start_with?("drc") && defined?(DRC::DRCEngine)
      raise "This file is no DRC deck, or this KLayout was built without its DRC engine."
    end
    DRC::DRCEngine.prepend(Engine)
    DRC::DRCExecutable.prepend(Executable)
    load File.join(FOLDER, "tracer.rb") if ORDER["trace"]
    macro.text = macro.text.byteslice(3..-1) if macro.text.b.start_with?("\uFEFF".b)
    deck = Thread.current
    Thread.new do
      sleep ORDER["seconds"]
      answer("late" => true, "place" => place(deck.backtrace))
      exit!
    end
    macro.run
  rescue Exception => error
    failed(error)
  ensure
    answer({})
  end
end

OptiClear.run
