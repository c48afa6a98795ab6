// An angle bracket, in metres: a foot with two bolt holes, and an upright lug with a bore for a pin.
SetFactory("OpenCASCADE");
width = 0.05; thick = 0.012; length = 0.07; height = 0.055; fillet = 0.008;

Box(1) = {0, -width/2, 0, length, width, thick};
Box(2) = {0, -width/2, 0, thick, width, height};
Cylinder(3) = {0, 0, height, thick, 0, 0, width/2};
Box(4) = {thick, -width/2, thick, fillet, width, fillet};
Cylinder(5) = {thick + fillet, -width, thick + fillet, 0, 2*width, 0, fillet};
BooleanDifference(6) = {Volume{4}; Delete;}{Volume{5}; Delete;};
BooleanUnion(7) = {Volume{1}; Delete;}{Volume{2, 3, 6}; Delete;};

Cylinder(8) = {-thick, 0, height, 3*thick, 0, 0, 0.011};
Cylinder(9) = {0.052, -0.0125, -thick, 0, 0, 3*thick, 0.005};
Cylinder(10) = {0.052, 0.0125, -thick, 0, 0, 3*thick, 0.005};
BooleanDifference(11) = {Volume{7}; Delete;}{Volume{8, 9, 10}; Delete;};

e = 1e-5;
Physical Volume("steel") = {11};
Physical Surface("base") = Surface In BoundingBox{-e, -1, -e, 1, 1, e};
Physical Surface("bore") = Surface In BoundingBox{-e, -0.012, height - 0.012, 1, 0.012, height + 0.012};
Physical Surface("bolts") = Surface In BoundingBox{0.046, -0.018, -e, 0.058, 0.018, 1};
Physical Surface("fillet") = Surface In BoundingBox{thick - e, -1, thick - e, thick + fillet + e, 1, thick + fillet + e};

Mesh.MeshSizeMax = 0.011;
Mesh.MeshSizeFromCurvature = 9;
